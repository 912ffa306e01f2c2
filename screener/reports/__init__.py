"""What people read: the HTML report, plots, and pandas tables.

The name is in the plural because importing a package `screener.report` would replace the public function
`screener.report`.
"""
