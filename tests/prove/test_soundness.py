"""Proved regions, judged from outside: their rims converge, and spoiled certificates are refused."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from spoilers import SPOILERS
from support import stored_island
from systems import LARGE_KINDS, SMALL_KINDS, all_converge, random_model, rim_states

from screener.certificate.lyapunov import BoxCertificate, Lyapunov, SectorCertificate
from screener.learn.effort import EFFORTS
from screener.prove.builtin import prove
from screener.prove.outcome import Result
from screener.screening.certifier import Certifier


@cache
def certified(kind):
    rng = np.random.default_rng(11)
    model = random_model(kind, rng)
    certifier = Certifier(model, EFFORTS["quick"], rng)
    certifier.cover_equilibrium()
    return model, certifier.certificates


@pytest.mark.parametrize("kind", SMALL_KINDS + LARGE_KINDS, ids=str)
def test_rims_converge(kind):
    model, certificates = certified(kind)
    assert certificates
    for certificate in certificates:
        assert prove(model, certificate).proved
        assert all_converge(model, rim_states(certificate, np.random.default_rng(0), 100))


def test_the_random_systems_exercise_networks():
    assert sum(any(c.function.units for c in certified(kind)[1]) for kind in SMALL_KINDS) >= 6


def test_the_rim_test_can_fail(table_of):
    island = stored_island(table_of("two_machine"), "base")
    network = island.certificates[-1]
    swollen = replace(network, d_star=2 * network.d_star)
    assert not all_converge(island.model, rim_states(swollen, np.random.default_rng(0), 100))


@pytest.mark.parametrize("name", ["three_mixed", "five_microgrids"])
def test_rims_of_stored_regions_converge(table_of, name):
    for contingency in ("base", "islanding:MG2"):
        island = stored_island(table_of(name), contingency)
        for certificate in island.certificates:
            assert all_converge(island.model, rim_states(certificate, np.random.default_rng(1), 300))


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_spoiled_certificates_are_refused(table_of, spoiler):
    island = stored_island(table_of("two_machine"), "base")
    assert [(type(c), bool(c.function.units)) for c in island.certificates] == [
        (SectorCertificate, False),
        (BoxCertificate, False),
        (BoxCertificate, True),
    ]
    for certificate in island.certificates:
        assert prove(island.model, certificate).proved
        assert not prove(island.model, SPOILERS[spoiler](certificate)).proved


def test_each_condition_of_a_box_proof_is_checked(table_of):
    island = stored_island(table_of("two_machine"), "base")
    model, network = island.model, island.certificates[-1]
    assert prove(model, replace(network, d_star=1.3 * network.d_star)).result is Result.REFUTED
    assert prove(model, replace(network, upper=network.upper / 2)).result is Result.REFUTED
    assert prove(model, replace(network, lower=network.lower / 2)).result is Result.REFUTED
    assert not prove(model, replace(network, core=replace(network.core, d_star=100.0))).proved
    assert not prove(model, replace(network, core=replace(network.core, multipliers=-network.core.multipliers))).proved
    assert not prove(model, replace(network, core=island.certificates[1])).proved
    assert not prove(replace(model, omega_rad_s=5.0), network).proved
    assert not prove(replace(model, angle_rad=model.angle_rad * 1.3), network).proved


def test_a_pocket_apart_from_the_region_is_found(table_of):
    island = stored_island(table_of("two_machine"), "base")
    quadratic, wide = island.certificates[1], np.array([20.0, 20.0])
    # Two steep units dig a trench, 0.002 rad wide, through the next stable equilibrium.
    depth, edge = float(quadratic.function(np.array([2 * np.pi, 0]))), 3000 * 2 * np.pi
    trench = Lyapunov.of_network(
        quadratic.function.quadratic,
        np.zeros(2),
        np.array([[3000.0, 0], [3000.0, 0]]),
        np.array([3 - edge, -3 - edge]),
        np.array([-depth, depth]) / 2,
    )
    assert prove(island.model, replace(quadratic, lower=-wide, upper=wide)).proved
    spoiled = replace(quadratic, function=trench, lower=-wide, upper=wide)
    assert spoiled.margin(np.array([2 * np.pi, 0])) > 0
    assert not prove(island.model, spoiled).proved


def test_a_region_with_a_negative_voltage_is_refused(table_of):
    island = stored_island(table_of("one_microgrid"), "base")
    ellipsoid, network = island.certificates[0], island.certificates[-1]
    assert "voltage" in prove(island.model, replace(network, lower=np.array([network.lower[0], -1.06]))).detail
    assert "voltage" in prove(island.model, replace(ellipsoid, d_star=2 * ellipsoid.d_star)).detail
