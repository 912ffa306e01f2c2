"""The sector inequality of `prove.sector` in torch, for the ellipsoid xᵀX⁻¹x ≤ 1.

Multiplied by X on both sides, it reads AX + XAᵀ + Σ radius·(λ Xc cᵀX + b bᵀ/λ) ≺ 0. Each b and c has a few
entries, so the sums are scattered into matrices of the state's size, and no array has a row for every channel.
"""

import numpy as np
import torch
from torch import Tensor

from screener.prove.channels import COSINE_REACH, SINE_REACH, channels_of, greatest_cosine_slope, least_sine_slope
from screener.prove.field import Field


class Inequality:
    """The inequality for one field."""

    def __init__(self, field: Field) -> None:
        channels = channels_of(field)
        self.states, self.channels = field.states, len(channels.plus)
        stride, tensor = field.states + 1, torch.tensor
        ends, signs = np.column_stack([channels.plus, channels.minus]), np.array([1.0, -1.0])
        rows, column = channels.rows, channels.column.mid
        self._linear = tensor(field.linear.mid)
        # For each of b cᵀ, c cᵀ and b bᵀ: the flat positions and the values of every channel's entries.
        pairs = [(rows, column, ends, signs), (ends, signs, ends, signs), (rows, column, rows, column)]
        self._positions, self._values = [], []
        for left, left_values, right, right_values in pairs:
            positions = left[:, :, None] * stride + right[:, None, :]
            values = np.broadcast_to(left_values[..., :, None] * right_values[..., None, :], positions.shape)
            shape = (self.channels, left.shape[1] * right.shape[1])
            self._positions.append(tensor(positions.reshape(shape)))
            self._values.append(tensor(values.reshape(shape)))
        self._turning = len(channels.turning)
        self._magnitudes = tensor(field.voltages[channels.turning].T)
        self._partner = tensor(channels.partner)
        self._per_unit = tensor(np.append(field.is_voltage / field.nominal[:-1], 0.0))
        self._has_voltages = bool(field.is_voltage.any())

    def _sum(self, kind: int, weights: Tensor) -> Tensor:
        stride = self.states + 1
        terms = (weights[:, None] * self._values[kind]).ravel()
        total = torch.zeros(stride**2, dtype=terms.dtype).index_add(0, self._positions[kind].ravel(), terms)
        return total.view(stride, stride)[:-1, :-1]

    def _forms(self, kind: int, matrix: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(matrix, (0, 1, 0, 1)).ravel()
        return (padded[self._positions[kind]] * self._values[kind]).sum(dim=1)

    def input_forms(self, matrix: Tensor) -> Tensor:
        """cᵀ matrix c of each channel."""
        return self._forms(1, matrix)

    def output_forms(self, matrix: Tensor) -> Tensor:
        """bᵀ matrix b of each channel."""
        return self._forms(2, matrix)

    def slopes(self, shape: Tensor) -> tuple[Tensor, Tensor]:
        """The centre and radius of each channel's slope on the ellipsoid of X = `shape`."""
        reach = self.input_forms(shape)[: self._turning].sqrt()
        low = least_sine_slope(reach.clamp(max=SINE_REACH))
        bend = greatest_cosine_slope(reach.clamp(max=COSINE_REACH))
        if not self._has_voltages:
            return torch.cat([(1 + low) / 2, torch.zeros_like(low)]), torch.cat([(1 - low) / 2, bend])
        swing = torch.nn.functional.pad(shape.diagonal().sqrt(), (0, 1)) * self._per_unit
        first, second = swing[self._magnitudes]
        least, most = (1 - first) * (1 - second), (1 + first) * (1 + second)
        low, partner = torch.minimum(low * least, low * most), swing[self._partner]
        centre = torch.cat([(most + low) / 2, torch.zeros_like(low), -torch.ones_like(partner)])
        return centre, torch.cat([(most - low) / 2, bend * most, partner / 2])

    def decay(self, shape: Tensor, multipliers: Tensor) -> Tensor:
        """The matrix that must be positive definite."""
        centre, radius = self.slopes(shape)
        drift = (self._linear + self._sum(0, centre)) @ shape
        inputs, outputs = self._sum(1, radius * multipliers), self._sum(2, radius / multipliers)
        return -(drift + drift.T + shape @ inputs @ shape + outputs)

    def closed_loop(self, shape: Tensor, multipliers: Tensor) -> Tensor:
        """The matrix M with which a small change Δ of the shape lowers `decay` by MΔ + ΔMᵀ, at fixed slopes."""
        centre, radius = self.slopes(shape)
        return self._linear + self._sum(0, centre) + shape @ self._sum(1, radius * multipliers)
