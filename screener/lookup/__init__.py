"""From measurements to margins: whether a measured state lies in a table's proved regions."""
