"""The standard spelling of a column's heading, and the apostrophe that keeps a spreadsheet from running text."""

import re
import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet takes text that starts with these for a formula
_DEGREE_SIGN = re.compile("[°º]")  # the second is an ordinal sign, which some keyboards offer instead


def protected(text: str) -> str:
    """Return text for a CSV cell, with an apostrophe before it if a spreadsheet would run it as a formula."""
    if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS):
        return f"'{text}"
    return text


def normalised_heading(heading: str) -> str:
    """Return a column heading in a standard spelling: lower case, with underscores for spaces, dashes and brackets.

    For example, "Rating (kVA)" becomes "rating_kva", and "Droop %" becomes "droop_percent". The apostrophe that
    `protected` adds is dropped.
    """
    if heading == protected(heading[1:]):
        heading = heading[1:]
    key = _DEGREE_SIGN.sub(" deg", heading)
    key = unicodedata.normalize("NFKC", key)  # gives full-width brackets and separate accents their usual form
    key = key.casefold().replace("p.u.", "pu").replace("%", " percent")
    key = re.sub(r"\s+", " ", key)
    key = re.sub(r" ?\. ?", ".", key)  # a dot stays, as in "mg1.angle_rad", but not the spaces around it
    key = re.sub(r"[ _\-/()\[\],]+", "_", key)
    return key.strip("_")
