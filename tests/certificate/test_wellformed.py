"""Each assumption that the proofs make of a model's and a certificate's form is checked, and named."""

from dataclasses import replace

import numpy as np
import pytest
from small_fields import ellipsoid, network
from systems import Kind, random_model

from screener.certificate.lyapunov import BoxCertificate, CriticalCertificate, FunnelCertificate, Lyapunov
from screener.certificate.wellformed import certificate_flaw, model_flaw
from screener.dynamics.controls import Limiters

CORE = ellipsoid(np.eye(2), 1.0)
WITH_UNIT = network(2, np.eye(2), units=[(1.0, [1.0, 0.0], 0.0)])
BOXES = BoxCertificate(WITH_UNIT, 2.0, -np.ones(2), np.ones(2), CORE)
CRITICAL = CriticalCertificate(WITH_UNIT, 2.0, -np.ones(2), np.ones(2), CORE, np.array([0]), np.ones(1), 1.0, 1.0)
FUNNEL = FunnelCertificate(Lyapunov.of_quadratic(np.eye(2), np.ones(2), 0.5), 1.0, np.zeros(2), np.full(2, 2.0), CORE)


def with_function(certificate, **changes):
    arrays = {name: np.array(value, float) if isinstance(value, list) else value for name, value in changes.items()}
    return replace(certificate, function=replace(certificate.function, **arrays))


FLAWED = [
    (replace(BOXES, upper=np.ones(1)), "do not fit together"),
    (with_function(BOXES, output=[1, 1]), "do not fit together"),
    (with_function(BOXES, bias=[np.inf]), "not finite"),
    (replace(BOXES, lower=-np.ones(2, np.float32)), "double precision"),
    (replace(BOXES, d_star=1e-200), "d* is not a positive number"),
    (replace(BOXES, d_star=np.inf), "d* is not a positive number"),
    (with_function(BOXES, quadratic=[[1, 1], [0, 1]]), "not symmetric"),
    (replace(BOXES, lower=np.array([-1.0, 0.0])), "does not hold its centre"),
    (replace(BOXES, upper=np.array([1.0, 0.0])), "does not hold its centre"),
    (with_function(FUNNEL, offset=-0.1), "offset"),
    (with_function(FUNNEL, offset=1.0), "offset"),
    (with_function(BOXES, offset=0.1), "only a funnel"),
    (with_function(BOXES, centre=[0, 0.1]), "only a funnel"),
    (replace(CORE, function=WITH_UNIT), "neither hidden units"),
    (with_function(CORE, linear=[0, 1]), "nor a linear term"),
    (with_function(FUNNEL, linear=[0, 1]), "nor a linear term"),
    (replace(CRITICAL, critical=np.array([0, 0])), "critical states are not"),
    (replace(CRITICAL, critical=np.array([0, 1])), "critical states are not"),
    (replace(CRITICAL, critical=np.array([-2])), "critical states are not"),
    (replace(CRITICAL, critical=np.array([0.0])), "critical states are not"),
    (with_function(CRITICAL, weights=[[1, 1e-9]]), "not confined"),
    (with_function(CRITICAL, linear=[0, 1e-9]), "not confined"),
    (with_function(CRITICAL, quadratic=[[1, 1e-9], [1e-9, 1]]), "not confined"),
    (replace(CRITICAL, rest_level=-1.0), "rest level or rest decay"),
    (replace(CRITICAL, rest_decay=-1.0), "rest level or rest decay"),
    (replace(BOXES, core=BOXES), "its core: it is no ellipsoid"),
    (replace(FUNNEL, core=with_function(CORE, linear=[0, 1])), "its core: an ellipsoid has neither"),
]


def test_sound_forms_have_no_flaw():
    assert [certificate_flaw(certificate, 2) for certificate in (CORE, BOXES, CRITICAL, FUNNEL)] == [None] * 4
    for kind in (Kind("ff", grid=False), Kind("af", grid=True, voltage=True)):
        assert model_flaw(random_model(kind, np.random.default_rng(0))) is None


@pytest.mark.parametrize(("certificate", "words"), FLAWED)
def test_a_certificates_flaw_is_named(certificate, words):
    assert words in certificate_flaw(certificate, 2)


def test_a_models_flaw_is_named():
    model = random_model(Kind("af", grid=True, voltage=True), np.random.default_rng(0))
    controls = model.controls
    for changes, words in [
        ({"voltage_pu": model.voltage_pu[:2]}, "do not fit together"),
        ({"controls": controls._replace(d_active=np.array([1.0, np.nan]))}, "not finite"),
        (
            {"admittance": model.admittance[:1, :1], "angle_rad": np.zeros(1), "voltage_pu": np.ones(1)},
            "fewer terminals",
        ),
        ({"voltage_pu": -model.voltage_pu}, "not positive"),
        ({"controls": controls._replace(m_active=np.array([1.0, 0.0]))}, "not positive"),
        ({"controls": controls._replace(m_voltage=np.array([-1.0, 1.0]))}, "not positive"),
        ({"controls": controls._replace(m_active=np.ones(2, np.float32))}, "double precision"),
        ({"controls": controls._replace(d_active=np.ones(2, complex))}, "double precision"),
        ({"admittance": model.admittance.astype(np.complex64)}, "double precision"),
        ({"omega_rad_s": 1e-9}, "not at rest"),
    ]:
        assert words in model_flaw(replace(model, **changes))


@pytest.mark.parametrize(
    ("limits", "couplings", "words"),
    [
        (np.ones(1), np.full(2, 0.1j), "do not fit together"),
        (np.ones(2), np.full((2, 1), 0.1j), "do not fit together"),
        (np.ones(2, np.float32), np.full(2, 0.1j), "double precision"),
        (np.ones(2), np.full(2, 0.1), "double precision"),
        (np.full(2, np.inf), np.zeros(2, complex), "limits are not positive"),
        *((np.array([1, bad]), np.full(2, 0.1j), "limits are not positive") for bad in (0.0, -1.0, 1e-200)),
        *((np.array([1, bad]), np.array([0.1j, 0]), "limits are not positive") for bad in (np.nan, -np.inf)),
        *((np.ones(2), np.array([0.1j, bad]), "do not go with") for bad in (0, np.nan, np.inf)),
        (np.array([1, np.inf]), np.full(2, 0.1j), "do not go with"),
    ],
)
def test_a_limiters_flaw_is_named(limits, couplings, words):
    model = random_model(Kind("af", grid=True), np.random.default_rng(0))
    assert model_flaw(replace(model, limiters=Limiters(np.array([1, np.inf]), np.array([0.1j, 0])))) is None
    assert words in model_flaw(replace(model, limiters=Limiters(limits, couplings)))
