"""The HTML report of a results table: one page that needs no other file. `build.write_report` puts it together."""
