"""What stored models and certificates must satisfy before anything is proved of them or looked up in them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from screener.certificate.lyapunov import (
    Certificate,
    CertificateWithCore,
    CriticalCertificate,
    FunnelCertificate,
    SectorCertificate,
)
from screener.dynamics.model import Model


def _array_flaw(*groups: tuple[Sequence[NDArray[Any]], tuple[int, ...]]) -> str | None:
    if any(array.shape != shape for arrays, shape in groups for array in arrays):
        return "has arrays that do not fit together"
    if not all(np.isfinite(array).all() for arrays, _ in groups for array in arrays):
        return "holds a number that is not finite"
    return None


def model_flaw(model: Model) -> str | None:
    """Why this is no model with an equilibrium at the origin, if it is not."""
    count, terminals, controls = len(model.microgrids), model.angle_rad.size, model.controls
    sources = [model.angle_rad, model.voltage_pu]
    if reason := _array_flaw(([model.admittance], (terminals,) * 2), (sources, (terminals,)), (controls, (count,))):
        return f"the model {reason}"
    if not 0 < count <= terminals:
        return "the model has no microgrid, or fewer terminals than microgrids"
    if not all((array > 0).all() for array in (model.voltage_pu, controls.m_active, controls.m_voltage)):
        return "the model holds a voltage or time constant that is not positive"
    if not np.isfinite(model.omega_rad_s) or (model.omega_rad_s and model.layout.reference < 0):
        return "the model is not at rest at its frequency"
    return None


def _partition_flaw(certificate: CriticalCertificate, states: int) -> str | None:
    critical, function = np.asarray(certificate.critical), certificate.function
    rest = ~np.isin(np.arange(states), critical)
    if critical.dtype.kind != "i" or critical.shape != (states - rest.sum(),) or rest.all() or not rest.any():
        return "its critical states are not some of the model's"
    if function.weights[:, rest].any() or function.linear[rest].any() or function.quadratic[rest][:, critical].any():
        return "its network is not confined to the critical states"
    if not (0 < certificate.rest_level < 2.0**100 and 0 < certificate.rest_decay < 2.0**100):
        return "its rest level or rest decay is not a positive number of ordinary size"
    return None


def certificate_flaw(certificate: Certificate, states: int) -> str | None:
    """Why this is no certificate for a model of so many states, whatever its dynamics."""
    function, units = certificate.function, certificate.function.bias.size
    groups = (
        ([function.quadratic], (states, states)),
        ([function.weights], (units, states)),
        ([function.bias, function.output], (units,)),
        ([function.linear, function.centre, certificate.lower, certificate.upper], (states,)),
    )
    if reason := _array_flaw(*groups):
        return f"it {reason}"
    if any(array.dtype != np.float64 for arrays, _ in groups for array in arrays):
        return "it is not in double precision"
    if not 2.0**-100 < certificate.d_star < 2.0**100:
        return "its d* is not a positive number of ordinary size"
    if not np.array_equal(function.quadratic, function.quadratic.T):
        return "its quadratic is not symmetric"
    if not ((certificate.lower < function.centre) & (certificate.upper > function.centre)).all():
        return "its domain does not hold its centre"
    if not 0 <= function.offset < certificate.d_star:
        return "its offset is not between 0 and d*"
    if not isinstance(certificate, FunnelCertificate) and (function.offset or function.centre.any()):
        return "only a funnel may be centred away from the equilibrium"
    if isinstance(certificate, SectorCertificate | FunnelCertificate) and (units or function.linear.any()):
        return "an ellipsoid has neither hidden units nor a linear term"
    if isinstance(certificate, CriticalCertificate) and (reason := _partition_flaw(certificate, states)):
        return reason
    if isinstance(certificate, CertificateWithCore):
        is_ellipsoid = isinstance(certificate.core, SectorCertificate)
        if reason := certificate_flaw(certificate.core, states) if is_ellipsoid else "it is no ellipsoid":
            return f"its core: {reason}"
    return None
