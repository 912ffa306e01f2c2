"""The proof that a level set flows into a proved core, for any V and few states.

Suppose that every point of the domain lies in the core, or has V > d, or is off the boundary and has V̇ < 0.
Take a trajectory that starts in the domain with V ≤ d and never meets the open core. While it stays in the
domain V falls, so it cannot reach the boundary, where V > d. It therefore remains in a compact set on which
V̇ is negative, and V would fall without bound. So every such trajectory meets the core, and converges.
"""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import HEADROOM, BoxCertificate
from screener.prove.arithmetic.interval import Interval
from screener.prove.boxes.problem import Problem, Setting, problem_of
from screener.prove.boxes.search import Obstacle, Search, whole_domain
from screener.prove.field import Field
from screener.prove.outcome import Outcome, Result

# Boxes are halved for these shares of the ceiling in turn, so that a spent budget still leaves a level.
_STAGES = (0.25, 0.5, 0.65, 0.75, 0.83, 0.89, 0.93, 0.96, 0.98, 1.0)
_BACK_OFF = 0.995  # the last fraction below a counterexample costs more boxes than it is worth
_MAX_OBSTACLES = 400

TOO_LARGE = Outcome(Result.UNDECIDED, "it has too many states, or numbers too large, for branch and bound")


def whole_problem(field: Field, certificate: BoxCertificate) -> Problem | Outcome:
    """The module's condition for a V of all states. The core needs a proof of its own."""
    if not (certificate.lower > -field.nominal[:-1])[field.is_voltage].all():
        return Outcome(Result.REFUTED, "the domain holds a voltage that is not positive")
    core = certificate.core
    setting = Setting(certificate.function, certificate.lower, certificate.upper, core.function.quadratic, core.d_star)
    return problem_of(field, setting) or TOO_LARGE


def level_for(d_star: float) -> float:
    """At least d*·HEADROOM."""
    return float((Interval.of(d_star) * HEADROOM).upper)


def prove_boxes(problem: Problem, d_star: float, budget: int) -> Outcome:
    """Prove the problem for d = d*·HEADROOM."""
    search = Search(problem, whole_domain(len(problem.linear)), level_for(d_star))
    return outcome_of(search, search.advance(search.ceiling, budget))


def outcome_of(search: Search, obstacle: Obstacle | None) -> Outcome:
    """That of a search for its own ceiling, which has ended."""
    if search.level >= search.ceiling:
        return Outcome(Result.PROVED, boxes=search.examined)
    if obstacle is not None and obstacle.point is not None:
        where = np.array2string(obstacle.point, precision=6, separator=", ", max_line_width=1000)
        return Outcome(Result.REFUTED, f"V does not fall, or the domain ends, at {where}", search.examined)
    reason = "the bounds cannot settle a box" if obstacle else "the budget of boxes ran out"
    return Outcome(Result.UNDECIDED, reason, search.examined)


class Highest(NamedTuple):
    """The result of a search for d*."""

    d_star: float  # not positive if no level was proved
    counterexamples: Floats  # (k, n)
    boxes: int


def highest_level(problem: Problem, ceiling: float, budget: int) -> Highest:
    """The largest d* up to `ceiling` for which `prove_boxes` succeeds within the budget."""
    search = Search(problem, whole_domain(len(problem.linear)), ceiling)
    for share in _STAGES:
        goal = share * ceiling
        while search.level < min(goal, search.ceiling) > 0 and search.examined < budget:
            search.advance(min(goal, search.ceiling), budget)
            lowest = min((obstacle.level for obstacle in search.obstacles), default=np.inf)
            search.ceiling = min(search.ceiling, _BACK_OFF * lowest)
            if len(search.obstacles) > _MAX_OBSTACLES:
                budget = 0
    points = [obstacle.point for obstacle in search.obstacles if obstacle.point is not None]
    return Highest(search.level / HEADROOM**2, np.reshape(points, (-1, len(problem.linear))), search.examined)
