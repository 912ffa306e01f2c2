"""One contingency in, one record out."""
