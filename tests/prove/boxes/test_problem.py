"""The limits within which the kernels' arrays and allowances hold."""

import numpy as np
import pytest
from box_problems import box_problem
from small_fields import Coupling, network, small_field

from screener.prove.boxes.problem import MAX_COUPLINGS, MAX_STATES, BoxProblem
from screener.prove.outcome import Result

FIELD = small_field(-1.0, Coupling(0, 1.0))
HUGE = 2.0**41


def test_the_largest_sizes_fit():
    field = small_field(-np.eye(MAX_STATES), *[Coupling(0, 1.0)] * MAX_COUPLINGS)
    assert isinstance(box_problem(field, network(MAX_STATES)), BoxProblem)


@pytest.mark.parametrize(
    ("field", "function", "settings"),
    [
        pytest.param(small_field(-np.eye(MAX_STATES + 1)), network(MAX_STATES + 1), {}, id="states"),
        pytest.param(small_field(-1.0, *[Coupling(0, 1.0)] * (MAX_COUPLINGS + 1)), network(1), {}, id="couplings"),
        pytest.param(small_field(-HUGE), network(1), {}, id="field"),
        pytest.param(FIELD, network(1, quadratic=HUGE), {}, id="quadratic"),
        pytest.param(FIELD, network(1, units=[(HUGE, [1.0], 0.0)]), {}, id="output"),
        pytest.param(FIELD, network(1, units=[(1.0, [1.0], 2.0**20)]), {}, id="bias"),
        pytest.param(FIELD, network(1, units=[(1.0, [2.0**18], 0.0)]), {}, id="weight times extent"),
        pytest.param(FIELD, network(1), {"extent": 2.0**18}, id="angle difference"),
        pytest.param(FIELD, network(1), {"lower": np.array([-(2.0**18)])}, id="lower end"),
        pytest.param(FIELD, network(1), {"core_matrix": np.array([[HUGE]])}, id="core"),
        pytest.param(FIELD, network(1), {"schur_factor": np.full((1, 4), np.nan)}, id="Schur factor"),
        pytest.param(FIELD, network(1), {"schur_factor": np.ones((5, 4))}, id="rows of the Schur factor"),
        pytest.param(small_field(-1.0, radius=np.inf), network(1, quadratic=1.0), {}, id="radius of the field"),
    ],
)
def test_anything_larger_is_undecided(field, function, settings):
    assert box_problem(field, function, **settings).result is Result.UNDECIDED
