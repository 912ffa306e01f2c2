"""Reading and checking study files, which say in TOML what feeder, microgrids and contingencies to screen.

`study.load_study` is the way in, and most other modules here each read one part of the file for it. `template` and
`proposal` work the other way: they write a first study for a bare feeder. docs/study.md describes every key.
"""
