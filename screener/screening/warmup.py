"""Compiling the kernels before any contingency's clock starts."""

from functools import cache

import numpy as np

from screener.certificate.lyapunov import BoxCertificate, FunnelCertificate, Lyapunov, SectorCertificate
from screener.dynamics.basin import Basin
from screener.dynamics.controls import Controls
from screener.dynamics.equations import state_rates
from screener.dynamics.model import Model
from screener.dynamics.simulation import reaches_equilibrium
from screener.jit import compiling
from screener.prove.builtin import prove_highest
from screener.prove.field import field_of
from screener.prove.funnel.proof import prove_funnel


@cache
def warm_up() -> None:
    """Run every kernel once, on one microgrid beside the grid."""
    one, no = np.ones(1), np.zeros(1, bool)
    admittance = np.array([[-1j, 1j], [1j, -1j]])
    model = Model(("a",), Controls(no, one, one, no, one, one), admittance, np.zeros(2), np.ones(2), 0.0, 0.0)
    function = Lyapunov.of_quadratic(np.eye(1))
    core = SectorCertificate(function, 0.1, -one, one, np.ones(2))
    with compiling():
        prove_highest(field_of(model), BoxCertificate(function, 0.5, -one, one, core), 100)
        prove_funnel(
            field_of(model), FunnelCertificate(Lyapunov.of_quadratic(np.eye(1), one / 2), 1e-3, -one, one, core)
        )
        state_rates(model, np.eye(1))
        reaches_equilibrium(model, one)
        Basin(model, np.eye(1), -one, one).holds(np.eye(1) / 2)
