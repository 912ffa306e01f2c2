"""One branch and bound for all the vector fields that lie within a tolerance of a *reference* field.

Most outages hardly change an island's model, so its contingencies would repeat nearly the same proof. Instead, the
condition of `boxes.proof` is proved once for ẋ = f_ref(x) + d and *every* disturbance with |d| ≤ Δ, entry by entry.
There V̇ is at most ∇V·f_ref + Σ Δᵢ·|∂V/∂xᵢ|. A field with |f − f_ref| ≤ Δ on the whole domain is one of those, so this
is a proof about that very field, and not about one that is merely close.

With constant magnitudes, f(x) = Lx + Σ sine_gain·sin z + cosine_gain·(1 − cos z). For two such fields with the same
couplings, and with δ for the difference of their coefficients, each rate obeys

    |f − f_ref| ≤ |δL|·|x| + Σ (|δ sine_gain| + 2·|δ cosine_gain|).

A process remembers the levels that it has proved, by a SHA-256 of all the numbers of each problem. That memory only
saves time, and is never written to a file.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import BoxCertificate
from screener.prove.arithmetic.interval import Interval
from screener.prove.boxes.problem import BoxProblem
from screener.prove.boxes.proof import highest_level, level_set_problem
from screener.prove.field import VectorField
from screener.prove.midpoints import midpoints_of
from screener.prove.outcome import Outcome

# Δ is the first of these shares that covers the field, times the sum of each reference rate's amplitudes.
_TOLERANCE_SHARES = (0.004, 0.016)
_ROUNDING_SHARE = 1e-12  # of |L|·|x|, added to Δ so that it covers the radii of L in a rate that has no coupling

_proved_levels: dict[bytes, float] = {}  # by a problem's digest: the highest d* that was proved for it


def _has_same_couplings(field: VectorField, reference: VectorField) -> bool:
    """Whether both fields have the form of the module's docstring, and differ only in their coefficients."""
    if any(each.limited is not None or each.is_voltage.any() for each in (field, reference)):
        return False
    return (
        field.state_count == reference.state_count
        and np.array_equal(field.angle_states, reference.angle_states)
        and np.array_equal(field.rate_rows, reference.rate_rows)
    )


def _summing_matrix(field: VectorField) -> Floats:
    """The matrix (n, entries) that adds up the flattened entries of a field's couplings for each rate."""
    return np.asarray(field.rate_rows.ravel() == np.arange(field.state_count)[:, None], float)


def difference_bound(field: VectorField, reference: VectorField, extent: Floats) -> Floats | None:
    """A bound (n,) of |f − f_ref| where |x| ≤ extent. None unless the fields have the same couplings."""
    if not _has_same_couplings(field, reference):
        return None
    of_linear = Interval.of((field.linear - reference.linear).magnitude) @ extent
    of_sines = Interval.of((field.sine_gain - reference.sine_gain).magnitude.ravel())
    of_cosines = Interval.of((field.cosine_gain - reference.cosine_gain).magnitude.ravel()) * 2.0
    return (of_linear + _summing_matrix(field) @ (of_sines + of_cosines)).upper


def _tolerances(reference: VectorField, extent: Floats) -> Iterator[Floats]:
    """The values of Δ for which a proof may be made, the smallest first. Any would be sound."""
    midpoints = midpoints_of(reference)
    amplitudes = _summing_matrix(reference) @ midpoints.amplitude.ravel()
    for share in _TOLERANCE_SHARES:
        yield share * amplitudes + _ROUNDING_SHARE * np.abs(midpoints.linear) @ extent


def _arrays_in(value: Any) -> Iterator[Any]:
    """Every number and array in some nested tuples."""
    if isinstance(value, tuple):
        for part in value:
            yield from _arrays_in(part)
    else:
        yield np.asarray(value)


def _remembered_level(problem: BoxProblem, ceiling: float, budget: int, least_share: float) -> float:
    """The highest d* that `highest_level` proves, which is sought only once for the same arguments."""
    hashed = hashlib.sha256()
    for array in _arrays_in((problem, ceiling, budget, least_share)):
        hashed.update(repr(array.shape).encode() + array.tobytes())
    digest = hashed.digest()
    if digest not in _proved_levels:
        _proved_levels[digest] = highest_level(problem, ceiling, budget, least_share).d_star
    return _proved_levels[digest]


def tolerant_level(
    field: VectorField, reference: VectorField, certificate: BoxCertificate, budget: int, least_share: float = 0.0
) -> float:
    """The highest d*, up to a well-formed certificate's own, that is proved with a tolerance that covers `field`.

    It is not positive if there is none. `least_share` is as in `highest_level`.
    """
    extent = np.maximum(-certificate.lower, certificate.upper)
    difference = difference_bound(field, reference, extent)
    if difference is None:
        return 0.0
    for tolerance in _tolerances(reference, extent):
        if (difference <= tolerance).all():
            problem = level_set_problem(reference, certificate, disturbance=tolerance)
            if isinstance(problem, Outcome):
                return 0.0
            return _remembered_level(problem, certificate.d_star, budget, least_share)
    return 0.0
