"""A certificate's *domain*: the box of states, around the equilibrium, within which its region is to be proved."""

from typing import NamedTuple

import numpy as np

from screener.arrays import Floats
from screener.dynamics.model import VOLTAGE, Model

_LOWEST_VOLTAGE_SHARE = 0.02  # of the magnitude at the equilibrium; the prover refuses a domain that reaches zero


class Domain(NamedTuple):
    """The bounds (n,) of each state's deviation from the equilibrium."""

    lower: Floats
    upper: Floats


def domain_within(model: Model, extent: Floats) -> Domain:
    """The box from −`extent` to +`extent`, cut off so that every voltage magnitude in it is positive."""
    # For each state, `layout.quantity` is its kind (angle, ω or magnitude), and `layout.owner` is its microgrid.
    layout = model.layout
    deepest_sag_pu = (_LOWEST_VOLTAGE_SHARE - 1) * model.voltage_pu[layout.owner]
    floor = np.where(layout.quantity == VOLTAGE, deepest_sag_pu, -np.inf)
    return Domain(np.maximum(-extent, floor), extent)
