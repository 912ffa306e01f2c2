"""The paper's method and the plain quadratic."""

import re

import numpy as np
import pytest
from support import JOBS, csv_of, screened, screener, stored_island
from systems import all_converge, rim_states

from screener import InputError, inspect
from screener.certificate.lyapunov import Lyapunov
from screener.certificate.volume import union_volume
from screener.dynamics.equations import jacobian
from screener.learn.paper import TwoTanh, touching_point
from screener.prove.builtin import prove
from screener.study.method import Paper


def with_method(tmp_path, name, lines):
    (tmp_path / "s.toml").write_text((JOBS / f"{name}.toml").read_text() + f"\n[method]\n{lines}\n")
    return tmp_path / "s.toml"


def test_the_papers_first_case_with_dreal_as_falsifier_and_prover(dreal, tmp_path):
    screener("run", JOBS / "paper_one_microgrid.toml", "-o", tmp_path / "t.h5", "--prover", "dreal")
    (row,), island = csv_of("summary", tmp_path / "t.h5"), stored_island(tmp_path / "t.h5", "base")
    own, proved = map(
        float, re.search(r"gives d\* = (\S+), touching at .* the proved d\* is (\S+)", row["detail"]).groups()
    )
    assert (row["verdict"], row["hidden_units"]) == ("secure", "6")
    assert 0 < proved <= own
    assert all_converge(island.model, rim_states(island.certificates[-1], np.random.default_rng(0), 100))


def test_a_failure_is_reported_as_one(tmp_path):
    row = screened(with_method(tmp_path, "two_machine", 'name = "paper"\nu = 9\nn_i = 20\nattempts = 2'), "base").row
    assert row.verdict == "unproven"
    assert "found no Lyapunov function in 2 attempts" in row.detail


def test_the_touching_point_is_the_lowest_on_the_sphere():
    rng = np.random.default_rng(0)
    network = TwoTanh(
        Lyapunov.of_network(np.zeros((2, 2)), np.zeros(2), *(rng.normal(size=s) for s in ((5, 2), 5, 5))), 0.2
    )
    turns = np.linspace(0, 2 * np.pi, 100_000)
    circle = 0.7 * np.column_stack([np.cos(turns), np.sin(turns)])
    np.testing.assert_allclose(
        touching_point(network, Paper(u=0.7, n_sr=30), rng), circle[network.inner(circle).argmin()], atol=1e-4
    )


def test_the_quadratic_baseline(tmp_path):
    (island,) = screened(with_method(tmp_path, "two_machine", 'name = "quadratic"'), "base").islands
    drift = island.certificates[-1].function.quadratic @ jacobian(island.model)
    np.testing.assert_allclose((drift + drift.T) / -drift[0, 0] / 2, -np.eye(2), atol=1e-9)
    assert all(prove(island.model, certificate).proved for certificate in island.certificates)
    assert union_volume(island.certificates) == pytest.approx(1.5, abs=0.1)  # from a separate implementation


def test_the_papers_parameters_need_its_name(tmp_path):
    with pytest.raises(InputError, match='eta: applies only to name = "paper"'):
        inspect(with_method(tmp_path, "two_machine", "eta = 0.1"))
