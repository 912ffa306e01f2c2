"""Reading MATPOWER case files, which are MATLAB programs, without running MATLAB.

`case.read_case` is the way in. `tokens` splits the text, `statements` and `expressions` follow its assignments,
`tables` checks the matrices that result, and `case` turns their rows into a balanced feeder. `solver` solves the
same matrices as MATPOWER would, to check that feeder.
"""
