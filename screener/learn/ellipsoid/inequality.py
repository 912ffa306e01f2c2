"""The prover's matrix inequality for an ellipsoid, in torch, so that the optimiser can differentiate it.

The dynamics are ẋ = Lx + Σ slope·b·(cᵀx), a sum over *channels*. Each has an input cᵀx and a column b. On the
ellipsoid xᵀX⁻¹x ≤ 1, whose matrix X is its *shape*, each slope lies within a radius r of a centre m. With
A = L + Σ m·bcᵀ and a multiplier λ > 0 for each channel, the ellipsoid is a region of attraction if the *decay matrix*

    D = −[AX + XAᵀ + X(Σ r·λ ccᵀ)X + Σ r·bbᵀ/λ]

is positive definite. This is the inequality of `prove.ellipsoid.proof`, multiplied by X on both sides.

In a large island, a network may take over the *critical* states of one microgrid. The ellipsoid then covers only the
*rest* of the states, and only their block of D has to be positive definite. Index n stands for a state that does not
exist, such as a stiff grid's angle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from screener.arrays import Floats, Ints
from screener.dynamics.slopes import COSINE_REACH, SINE_REACH, greatest_cosine_slope, least_sine_slope
from screener.learn.coefficients import ChannelCoefficients

_LEAST_SQUARE = 1e-100  # keeps the derivative of a square root finite for the states that the ellipsoid leaves out


class Slopes(NamedTuple):
    """The range of each channel's slope on an ellipsoid. Both have the shape (channels,)."""

    centre: Tensor  # m
    radius: Tensor  # r


class _SparseVectors(NamedTuple):
    """One vector for each channel, given by its few entries."""

    states: Ints  # (channels, entries): where the entries stand
    values: Floats  # (channels, entries), or (entries,) if they are the same for all channels


class OuterProducts:
    """One matrix uvᵀ for each channel. Each has only a few entries, so only those are kept."""

    def __init__(self, left: _SparseVectors, right: _SparseVectors, states: int) -> None:
        self._padded_size = states + 1  # with a row and a column for index n
        positions = left.states[:, :, None] * self._padded_size + right.states[:, None, :]
        values = np.broadcast_to(left.values[..., :, None] * right.values[..., None, :], positions.shape)
        channels, left_entries, right_entries = positions.shape
        by_channel = (channels, left_entries * right_entries)
        self.positions = torch.tensor(positions.reshape(by_channel))  # in the flattened matrix (n + 1, n + 1)
        self.values = torch.tensor(values.reshape(by_channel))

    def weighted_sum(self, weights: Tensor) -> Tensor:
        """The matrix Σ weight·uvᵀ (n, n), with one weight for each channel."""
        size = self._padded_size
        terms = (weights[:, None] * self.values).ravel()
        total = torch.zeros(size**2, dtype=terms.dtype).index_add(0, self.positions.ravel(), terms)
        return total.view(size, size)[:-1, :-1]

    def forms(self, matrix: Tensor) -> Tensor:
        """The number uᵀ matrix v of each channel."""
        padded = pad(matrix, (0, 1, 0, 1)).ravel()
        return (padded[self.positions] * self.values).sum(dim=1)


class Inequality:
    """The decay matrix of one island, as a function of the ellipsoid's shape and the multipliers.

    With `critical` states, the shape is that of the rest. `decay_per_s` asks the ellipsoid's quadratic to fall at that
    relative rate, and not merely to fall.
    """

    def __init__(
        self, coefficients: ChannelCoefficients, critical: Sequence[int] = (), decay_per_s: float = 0.0
    ) -> None:
        states = coefficients.states
        self.states = states
        self.rest = torch.tensor(np.setdiff1d(np.arange(states), np.array(critical, np.int64)))
        self.linear = torch.tensor(coefficients.linear + decay_per_s / 2 * np.eye(states))
        # The *critical channels* are those through which the rest acts on the critical angle's couplings. They get this
        # share of their true slopes. Below 1 the inequality is easier than the prover's, which helps to find a start.
        self.critical_share = 1.0

        # A channel's input is x[plus] − x[minus]. Its b has the values `column` at the states `rows`.
        inputs = _SparseVectors(np.column_stack([coefficients.plus, coefficients.minus]), np.array([1.0, -1.0]))
        columns = _SparseVectors(coefficients.rows, coefficients.column)
        self.mixed_products = OuterProducts(columns, inputs, states)  # bcᵀ
        self.input_products = OuterProducts(inputs, inputs, states)  # ccᵀ
        self.output_products = OuterProducts(columns, columns, states)  # bbᵀ

        self._rest_columns: Tensor | None = None  # the identity's columns for the rest, if that is not all states
        if critical:
            self._rest_columns = torch.eye(states, dtype=torch.float64)[:, self.rest]
        # The channels are in this order: each angle difference's sine, each one's cosine, those whose input is a
        # magnitude, and the critical ones. A channel's *partner* is the state of the other magnitude in its slope.
        self._angle_differences = len(coefficients.angle_voltage_states)
        self._angle_voltage_states = torch.tensor(coefficients.angle_voltage_states.T)
        self._magnitude_partners = torch.tensor(coefficients.magnitude_partners)
        self._critical_partners = torch.tensor(coefficients.critical_partners)
        per_nominal = np.where(coefficients.is_voltage, 1 / coefficients.nominal_pu, 0.0)
        self._per_nominal = torch.tensor(np.append(per_nominal, 0.0))
        self.has_voltage_states = bool(coefficients.is_voltage.any())

    def in_all_states(self, matrix: Tensor) -> Tensor:
        """Enlarge a matrix of the rest to (n, n), with zeros for the critical states."""
        if self._rest_columns is None:
            return matrix
        return self._rest_columns @ matrix @ self._rest_columns.T

    def rest_block(self, matrix: Tensor) -> Tensor:
        """The rows and columns of a matrix (n, n) that belong to the rest."""
        if self._rest_columns is None:
            return matrix
        return self._rest_columns.T @ matrix @ self._rest_columns

    def slopes(self, whole_shape: Tensor) -> Slopes:
        """The range of each channel's slope on the ellipsoid, whose shape is given in all states."""
        reach_rad = self.input_products.forms(whole_shape)[: self._angle_differences].sqrt()
        least_sine = least_sine_slope(reach_rad.clamp(max=SINE_REACH))
        greatest_cosine = greatest_cosine_slope(reach_rad.clamp(max=COSINE_REACH))
        if self.has_voltage_states:
            return self._slopes_with_voltages(whole_shape, least_sine, greatest_cosine)
        # sin(z)/z lies between its least value and 1. The other slopes are symmetric about zero.
        cosine_centre = torch.zeros(self._angle_differences)
        critical_centre = torch.zeros(len(self._critical_partners))
        critical_radius = torch.full_like(critical_centre, self.critical_share)
        return Slopes(
            centre=torch.cat([(1 + least_sine) / 2, cosine_centre, critical_centre]),
            radius=torch.cat([(1 - least_sine) / 2, greatest_cosine, critical_radius]),
        )

    def _slopes_with_voltages(self, whole_shape: Tensor, least_sine: Tensor, greatest_cosine: Tensor) -> Slopes:
        """The slopes when each sine and cosine is multiplied by two magnitudes that vary, as the prover bounds them."""
        state_reach = whole_shape.diagonal().clamp(min=_LEAST_SQUARE).sqrt()
        swing = pad(state_reach, (0, 1)) * self._per_nominal  # a magnitude's largest relative deviation
        first_swing, second_swing = swing[self._angle_voltage_states]
        least_product = (1 - first_swing) * (1 - second_swing)
        greatest_product = (1 + first_swing) * (1 + second_swing)
        # The least sin(z)/z may have either sign, so both extremes of the magnitudes' product are tried.
        lowest_sine = torch.minimum(least_sine * least_product, least_sine * greatest_product)
        partner_swing = swing[self._magnitude_partners]

        sine_centre = (greatest_product + lowest_sine) / 2
        cosine_centre = torch.zeros(self._angle_differences)
        magnitude_centre = -torch.ones_like(partner_swing)
        critical_centre = torch.zeros(len(self._critical_partners))
        centre = torch.cat([sine_centre, cosine_centre, magnitude_centre, critical_centre])

        critical_radius = self.critical_share * (1 + swing[self._critical_partners] / 2)
        sine_radius = (greatest_product - lowest_sine) / 2
        cosine_radius = greatest_cosine * greatest_product
        magnitude_radius = partner_swing / 2
        return Slopes(centre, torch.cat([sine_radius, cosine_radius, magnitude_radius, critical_radius]))

    def decay_matrix(self, shape: Tensor, multipliers: Tensor) -> Tensor:
        """The matrix D (n, n), whose block for the rest must be positive definite."""
        shape = self.in_all_states(shape)
        centre, radius = self.slopes(shape)
        drift = (self.linear + self.mixed_products.weighted_sum(centre)) @ shape  # AX
        inputs = self.input_products.weighted_sum(radius * multipliers)
        outputs = self.output_products.weighted_sum(radius / multipliers)
        return -(drift + drift.T + shape @ inputs @ shape + outputs)

    def closed_loop(self, shape: Tensor, multipliers: Tensor) -> Tensor:
        """The matrix M for which a small change Δ of the shape lowers D by MΔ + ΔMᵀ, if the slopes stay fixed."""
        shape = self.in_all_states(shape)
        centre, radius = self.slopes(shape)
        nominal = self.linear + self.mixed_products.weighted_sum(centre)  # A
        inputs = self.input_products.weighted_sum(radius * multipliers)
        return self.rest_block(nominal + shape @ inputs)
