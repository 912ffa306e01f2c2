"""What counts as the same number in a table and in its rebuilt study."""

from math import inf, nan

import pytest

from screener.batch.audit.tolerance import is_close


@pytest.mark.parametrize(
    ("stored", "expected"), [(nan, nan), (-inf, -inf), (9e-7, 0.0), ([nan, 1000.0009], [nan, 1e3])]
)
def test_these_are_close(stored, expected):
    assert is_close(stored, expected, 1e-6)


@pytest.mark.parametrize(
    ("stored", "expected"),
    [(nan, 1.0), (1.0, nan), (inf, 1.0), (1.0, inf), (2e-6, 0.0), ([1.0, 2.0], [1.0, 2.1]), ([1.0, 1.0], 1.0)],
)
def test_these_are_not(stored, expected):
    assert not is_close(stored, expected, 1e-6)
