"""Lists and quantities in words. Stored rows hold some of them, so they may not change."""

import pytest

from screener.text import first_few, joined_with_and, quantity


def test_lists():
    assert [joined_with_and(clauses) for clauses in ("a", "ab", "abc")] == ["a", "a and b", "a, b and c"]
    assert [first_few(names, 2) for names in ("", "ab", "abc")] == ["", "a, b", "a, b and 1 more"]
    assert first_few("a" * 1001, 1) == "a and 1000 more"
    assert first_few("a" * 1001, 1, count_format=",") == "a and 1,000 more"


@pytest.mark.parametrize(
    ("value", "coarse", "fine"),
    [(1234.6, "1,235", "1,235"), (11.496, "11", "11.5"), (9.96, "10", "9.96"), (-0.00123, "0", "-0.00123")],
)
def test_quantities(value, coarse, fine):
    assert quantity(value, "", digits=2, decimals=2) == coarse
    assert quantity(value, "kW", digits=3) == f"{fine} kW"
