"""The outputs that people read: the HTML report (`html`), plots (`plots`), and pandas data frames (`tables`).

The name is in the plural because importing a package `screener.report` would replace the public function
`screener.report`.
"""
