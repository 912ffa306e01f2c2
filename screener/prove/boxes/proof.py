"""The proof that the states below a level d of V flow into a proved core, for any V on few states.

The *domain* is the certificate's box of states, and the *core* is an ellipsoid around the equilibrium that has a proof
of its own. Branch and bound shows that every point of the domain lies in the core, or has V > d, or is off the
domain's boundary and has V̇ < 0.

Take a trajectory that starts in the domain with V ≤ d, and suppose that it never meets the open core. While it stays
in the domain V falls, so it cannot reach the boundary, where V > d. It therefore remains in a compact set on which V̇
is negative, and V would fall without bound. That is impossible, so the trajectory meets the core, and converges.

A `Search` halves boxes. Its `level` is the V up to which the condition is proved so far, and its `ceiling` is the
highest level sought. An *obstacle* is a counterexample, or a box too small to halve, whose `point` is then None.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, BoxCertificate
from screener.prove.boxes.problem import BoxProblem, Claim, problem_of
from screener.prove.boxes.search import Obstacle, Search, whole_domain
from screener.prove.field import VectorField
from screener.prove.headroom import proof_level
from screener.prove.outcome import Outcome, Result

# A search for d* aims at these shares of its ceiling in turn, so that a spent budget still leaves a proved level.
# An obstacle lowers the ceiling only a little, so no stage may aim far above the level that can be proved.
_STAGES = (0.125, 0.14, 0.16, 0.19, 0.22, 0.26, 0.31, 0.37, 0.45, 0.54, 0.65, 0.75, 0.83, 0.89, 0.93, 0.96, 0.98, 1.0)
_BACK_OFF = 0.995  # of an obstacle's level; the last fraction below one costs more boxes than it is worth
_MAX_OBSTACLES = 400


class HighestLevel(NamedTuple):
    """The result of a search for the highest d* that can be proved."""

    d_star: float  # not positive if no level was proved
    counterexamples: Floats  # (k, n): states that kept it from being higher
    boxes: int  # how many were examined


def level_set_problem(
    field: VectorField, certificate: BoxCertificate, disturbance: Floats | None = None
) -> BoxProblem | Outcome:
    """The module's condition as a problem for branch and bound, or why it cannot be one.

    With a `disturbance` (n,), it is the condition for every field whose rates differ by at most that.
    """
    if not field.voltages_positive_above(certificate.lower):
        return Outcome(Result.REFUTED, "the domain holds a voltage that is not positive")
    claim = Claim(
        function=certificate.function,
        lower=certificate.lower,
        upper=certificate.upper,
        core_matrix=certificate.core.function.quadratic,
        core_level=certificate.core.d_star,
        disturbance=disturbance,
    )
    return problem_of(field, claim)


def prove_level(problem: BoxProblem, d_star: float, budget: int) -> Outcome:
    """Prove the problem for d = d*·HEADROOM, examining about `budget` boxes at most."""
    search = Search(problem, whole_domain(len(problem.lower)), ceiling=proof_level(d_star))
    obstacle = search.advance(search.ceiling, budget)
    return outcome_of(search, obstacle)


def outcome_of(search: Search, obstacle: Obstacle | None) -> Outcome:
    """The outcome of a search that has aimed at its own ceiling, and has ended with this obstacle or with none."""
    if search.level >= search.ceiling:
        return Outcome(Result.PROVED, boxes=search.examined)
    if obstacle is None:
        return Outcome(Result.UNDECIDED, "the budget of boxes ran out", search.examined)
    if obstacle.point is None:
        return Outcome(Result.UNDECIDED, "the bounds cannot settle a box", search.examined)
    where = np.array2string(obstacle.point, precision=6, separator=", ", max_line_width=1000)
    return Outcome(Result.REFUTED, f"V does not fall, or the domain ends, at {where}", search.examined)


def _advance_below_obstacles(search: Search, goal: float, budget: int, least: float) -> None:
    """Make the domain safe up to `goal`. Each obstacle lowers the ceiling, and with it the goal, to just below it.

    It gives up once the ceiling is below `least`.
    """
    while search.examined < budget and len(search.obstacles) <= _MAX_OBSTACLES and search.ceiling >= least:
        reachable_goal = min(goal, search.ceiling)
        if not reachable_goal > max(search.level, 0):
            return
        search.advance(reachable_goal, budget)
        lowest_obstacle = min((obstacle.level for obstacle in search.obstacles), default=np.inf)
        search.ceiling = min(search.ceiling, _BACK_OFF * lowest_obstacle)


def highest_level(problem: BoxProblem, ceiling: float, budget: int, least_share: float = 0.0) -> HighestLevel:
    """Find the highest d*, up to `ceiling`, for which the problem can be proved within the budget of boxes.

    No work is spent on a level below `least_share` of the ceiling, so such a result need not be the highest, and
    a spent budget may leave no level at all.
    """
    states = len(problem.lower)
    search = Search(problem, whole_domain(states), ceiling)
    for share in _STAGES:
        if share >= least_share:
            _advance_below_obstacles(search, share * ceiling, budget, least_share * ceiling)
    points = [obstacle.point for obstacle in search.obstacles if obstacle.point is not None]
    # One factor is the headroom itself. The other keeps d*·HEADROOM below the proved level when it is rounded up.
    d_star = search.level / HEADROOM**2
    return HighestLevel(d_star, np.reshape(points, (-1, states)), search.examined)
