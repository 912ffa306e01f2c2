"""The sector inequality of `prove.sector` in torch, for the ellipsoid xᵀX⁻¹x ≤ 1.

Multiplied by X on both sides, it reads AX + XAᵀ + Σ radius·(λ Xc cᵀX + b bᵀ/λ) ≺ 0. Each b and c has a few
entries, so the sums are scattered into matrices of the state's size, and no array has a row for every channel.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from screener.prove.ellipsoid.channels import (
    COSINE_REACH,
    SINE_REACH,
    channels_of,
    greatest_cosine_slope,
    least_sine_slope,
)
from screener.prove.field import Field


class Inequality:
    """The inequality for one field. With `critical` states, the ellipsoid is one of the rest, which must decay."""

    def __init__(self, field: Field, critical: Sequence[int] = (), decay_per_s: float = 0.0) -> None:
        channels = channels_of(field, *critical[:1])
        self.rest = torch.tensor(np.setdiff1d(np.arange(field.states), np.array(critical, np.int64)))
        self.states, self.channels = field.states, len(channels.plus)
        self.exposure = 1.0  # less makes it easier, and unsound; learning raises it step by step
        stride, tensor = field.states + 1, torch.tensor
        ends, signs = np.column_stack([channels.plus, channels.minus]), np.array([1.0, -1.0])
        rows, column = channels.rows, channels.column.mid
        self.linear = tensor(field.linear.mid + decay_per_s / 2 * np.eye(field.states))
        self._spread = torch.eye(field.states, dtype=torch.float64)[:, self.rest] if critical else None
        # For each of b cᵀ, c cᵀ and b bᵀ: the flat positions and the values of every channel's entries.
        pairs = [(rows, column, ends, signs), (ends, signs, ends, signs), (rows, column, rows, column)]
        self.positions, self.values = [], []
        for left, left_values, right, right_values in pairs:
            positions = left[:, :, None] * stride + right[:, None, :]
            values = np.broadcast_to(left_values[..., :, None] * right_values[..., None, :], positions.shape)
            shape = (self.channels, left.shape[1] * right.shape[1])
            self.positions.append(tensor(positions.reshape(shape)))
            self.values.append(tensor(values.reshape(shape)))
        self._turning = len(channels.turning)
        self._magnitudes = tensor(field.voltages[channels.turning].T)
        self._partner, self._exposed = tensor(channels.partner), tensor(channels.exposed)
        self._per_unit = tensor(np.append(field.is_voltage / field.nominal[:-1], 0.0))
        self._has_voltages = bool(field.is_voltage.any())
        self.is_plain = not (critical or self._has_voltages)  # it has sine and cosine channels alone

    def _sum(self, kind: int, weights: Tensor) -> Tensor:
        stride = self.states + 1
        terms = (weights[:, None] * self.values[kind]).ravel()
        total = torch.zeros(stride**2, dtype=terms.dtype).index_add(0, self.positions[kind].ravel(), terms)
        return total.view(stride, stride)[:-1, :-1]

    def _forms(self, kind: int, matrix: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(matrix, (0, 1, 0, 1)).ravel()
        return (padded[self.positions[kind]] * self.values[kind]).sum(dim=1)

    def input_forms(self, matrix: Tensor) -> Tensor:
        """cᵀ matrix c of each channel."""
        return self._forms(1, matrix)

    def output_forms(self, matrix: Tensor) -> Tensor:
        """bᵀ matrix b of each channel."""
        return self._forms(2, matrix)

    def whole(self, matrix: Tensor) -> Tensor:
        """A matrix of the rest, with zeros for the critical states."""
        return matrix if self._spread is None else self._spread @ matrix @ self._spread.T

    def part(self, matrix: Tensor) -> Tensor:
        """The rest's part of a whole matrix."""
        return matrix if self._spread is None else self._spread.T @ matrix @ self._spread

    def slopes(self, shape: Tensor) -> tuple[Tensor, Tensor]:
        """The centre and radius of each channel's slope on the ellipsoid of the whole X = `shape`."""
        reach = self.input_forms(shape)[: self._turning].sqrt()
        low = least_sine_slope(reach.clamp(max=SINE_REACH))
        bend = greatest_cosine_slope(reach.clamp(max=COSINE_REACH))
        zeros = torch.zeros(self._turning + len(self._exposed))
        if not self._has_voltages:
            return torch.cat([(1 + low) / 2, zeros]), torch.cat(
                [(1 - low) / 2, bend, zeros[self._turning :] + self.exposure]
            )
        swing = torch.nn.functional.pad(shape.diagonal().clamp(min=1e-100).sqrt(), (0, 1)) * self._per_unit
        first, second = swing[self._magnitudes]
        least, most = (1 - first) * (1 - second), (1 + first) * (1 + second)
        low, partner = torch.minimum(low * least, low * most), swing[self._partner]
        centre = torch.cat(
            [(most + low) / 2, zeros[: self._turning], -torch.ones_like(partner), zeros[self._turning :]]
        )
        exposed = self.exposure * (1 + swing[self._exposed] / 2)
        return centre, torch.cat([(most - low) / 2, bend * most, partner / 2, exposed])

    def decay(self, shape: Tensor, multipliers: Tensor) -> Tensor:
        """The whole matrix, of which the rest's part must be positive definite."""
        shape = self.whole(shape)
        centre, radius = self.slopes(shape)
        drift = (self.linear + self._sum(0, centre)) @ shape
        inputs, outputs = self._sum(1, radius * multipliers), self._sum(2, radius / multipliers)
        return -(drift + drift.T + shape @ inputs @ shape + outputs)

    def closed_loop(self, shape: Tensor, multipliers: Tensor) -> Tensor:
        """The matrix M with which a small change Δ of the shape lowers `decay` by MΔ + ΔMᵀ, at fixed slopes."""
        shape = self.whole(shape)
        centre, radius = self.slopes(shape)
        return self.part(self.linear + self._sum(0, centre) + shape @ self._sum(1, radius * multipliers))
