"""Checking that a table says what its study gives. The proofs of its certificates are a separate matter.

Each check yields its *disagreements*: a sentence for each thing that is wrong. An honest table has none.

    inputs        finding the study's files by their hashes, and loading the stored study
    outline       what the study's text says without its feeder file
    whole_table   the entries that concern every contingency: hashes, ids, limits, and which rows are held
    entry         one contingency against itself: margins, verdicts, and what look-ups read
    rebuilt       one contingency against the same event, worked out again from the study
    unrebuilt     one contingency against the outline, when a file is missing
    tolerance     by how much two computations of one number may differ
"""
