"""Reading tables in the many forms in which spreadsheets and people save them, as CSV files or as workbooks.

Tables of microgrids, of measurements and of bus coordinates all take the same two steps. `sheet.read_sheet` finds the
header and sorts the rows below it, whose cells stay text. The caller picks its columns, and `columns.read_numbers`
turns those into numbers in the units that the caller wants.
"""
