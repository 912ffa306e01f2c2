"""The model's rates as a sum over couplings, with enclosed coefficients.

For terminals k ≤ j, let z be the deviation of their angle difference, and a and b their magnitudes divided by
those at the equilibrium. With K = conj(Y_kj) E_k E_j exp(i(δ_k − δ_j)), the power of terminal k changes by
K(ab·exp(iz) − 1), and that of terminal j by the same expression with k and j exchanged. Hence

    f(x) = Lx + Σ sine·(ab sin z) + cosine·(1 − ab cos z),

where each coupling's two vectors have at most four entries. Index n stands for a state that does not exist.
"""

from dataclasses import dataclass

import numpy as np

from screener.arrays import Bools, Floats, Ints
from screener.certificate.wellformed import model_flaw
from screener.dynamics.equations import driven_states, linear_part
from screener.dynamics.model import ANGLE, OMEGA, VOLTAGE, Model
from screener.errors import ScreenerError
from screener.prove.arithmetic.elementary import enclose
from screener.prove.arithmetic.interval import Interval


@dataclass(frozen=True, eq=False)
class Field:
    """The rates of one model."""

    linear: Interval  # (n, n)
    angles: Ints  # (e, 2): z = x[first] − x[second]
    voltages: Ints  # (e, 2): the states that a and b depend on
    nominal: Floats  # (n + 1,): a = 1 + x[i]/nominal[i]; one for a state that is no magnitude
    is_voltage: Bools  # (n,)
    is_omega: Bools  # (n,)
    terminals: int
    subtracted: Floats  # (n,): the size of the relative angle that a reader subtracts, rounded, to get the state
    rows: Ints  # (e, r): the rates that the coupling enters
    sine: Interval  # (e, r)
    cosine: Interval  # (e, r)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.linear.mid)


def _strength(model: Model, own: Ints, other: Ints) -> tuple[Interval, Interval]:
    """The real and imaginary parts of K."""
    sine, cosine, _ = enclose(Interval.of(model.angle_rad[own]) - model.angle_rad[other])
    admittance = model.admittance[own, other]
    scale = Interval.of(model.voltage_pu[own]) * model.voltage_pu[other]
    return (
        scale * (cosine * admittance.real + sine * admittance.imag),
        scale * (sine * admittance.real - cosine * admittance.imag),
    )


def field_of(model: Model) -> Field:
    """Enclose the coefficients of a well-formed model."""
    if reason := model_flaw(model):
        raise ScreenerError(reason)
    states, index = model.states, model.layout.index
    linear, gains = linear_part(model)
    driven = driven_states(model)
    linked = (model.admittance != 0) | (model.admittance.T != 0)
    np.fill_diagonal(linked, index[VOLTAGE] < states)  # a terminal's own term varies only with its magnitude
    first, second = np.nonzero(np.triu(linked)[: len(model.microgrids)])
    distinct = first != second
    ends = [(first, second, np.ones(len(first))), (second, first, -1.0 * distinct)]
    rows, sines, cosines = [], [], []
    for own, other, sign in ends:
        real, imaginary = _strength(model, own, other)
        parts = [(imaginary, real), (-real, imaginary)][: 1 + model.controls.voltage_droop.any()]
        for power, (of_sine, of_cosine) in enumerate(parts):
            gain = Interval.rounded(gains[power, own])
            rows.append(np.where(sign != 0, driven[power, own], states))
            sines.append((gain * of_sine * sign)[:, None])
            cosines.append((gain * of_cosine * np.abs(sign))[:, None])
    pairs = np.column_stack([first, second])
    is_voltage = model.layout.quantity == VOLTAGE
    return Field(
        linear=Interval.rounded(linear),
        angles=np.where(distinct[:, None], index[ANGLE][pairs], states),
        voltages=index[VOLTAGE][pairs],
        nominal=np.append(np.where(is_voltage, model.voltage_pu[model.layout.owner], 1.0), 1.0),
        is_voltage=is_voltage,
        is_omega=model.layout.quantity == OMEGA,
        terminals=len(model.admittance),
        subtracted=np.abs(model.project(model.at_rest)) * [bool(name) for name in model.reference_names],
        rows=np.column_stack(rows),
        sine=Interval.join(sines, axis=1),
        cosine=Interval.join(cosines, axis=1),
    )


def amplitudes(field: Field) -> Floats:
    """Upper bounds (e, r) of hypot(sine, cosine) at the midpoints."""
    return np.ascontiguousarray(np.sqrt(field.sine.mid**2 + field.cosine.mid**2 + 2.0**-800) * (1 + 2.0**-40))


def _total(field: Field, extent: Floats, linear: Floats, coefficients: Floats) -> Floats:
    magnitudes = (1 + np.append(extent, 0) / field.nominal)[field.voltages].prod(axis=1)
    terms = np.bincount(field.rows.ravel(), (5 * magnitudes[:, None] * coefficients).ravel(), len(extent) + 1)
    return np.asarray(linear @ extent + terms[:-1])


def majorant(field: Field, extent: Floats) -> Floats:
    """F = |L|X + 5ΣA(|sine| + |cosine|), where |x| ≤ X = `extent` and A is the largest |ab| there."""
    return _total(field, extent, np.abs(field.linear.mid), np.abs(field.sine.mid) + np.abs(field.cosine.mid))


def midpoint_error(field: Field, extent: Floats) -> Floats:
    """A bound, but for its own rounding, of how far f with the coefficients' midpoints is from f within the extent."""
    return _total(field, extent, field.linear.rad, field.sine.rad + field.cosine.rad)
