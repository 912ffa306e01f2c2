"""The pins that `make lowest` installs."""

import pytest
from lowest_versions import SETUP_FILE, lowest_pins


def test_a_lower_bound_becomes_a_pin():
    setup = "[options]\ninstall_requires =\n    a.b[extra]>=1.2,<2\n    c-d>=3\n"
    assert lowest_pins(setup) == ["a.b==1.2", "c-d==3"]


def test_every_dependency_needs_a_lower_bound():
    assert lowest_pins(SETUP_FILE.read_text())
    with pytest.raises(ValueError, match="'a<2' must begin"):
        lowest_pins("[options]\ninstall_requires =\n    a<2\n")
