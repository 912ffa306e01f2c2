"""A study of small islands, whose outages share one proof of the intact system's network."""

import pytest
from support import line, microgrid, screener, untimed, write_study

from screener import run
from screener.certificate.lyapunov import digest
from screener.engines.engine import Engine
from screener.learn.effort import EFFORTS
from screener.prove.prover import Prover
from screener.results.table import TableFile
from screener.screening.contingency import screen
from screener.screening.families import families_of, reusable_certificates
from screener.study.study import load_study

pytestmark = pytest.mark.slow

LOADS_PU = {"small": 0.002, "smaller": 0.001, "large": 0.5}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two microgrids along a line from the grid, and laterals whose outages drop a load each."""
    laterals = [line("b", bus, 0.01, 0.01) for bus in LOADS_PU]
    return write_study(
        tmp_path_factory.mktemp("borrowed"),
        source=[{"bus": "grid", "voltage_pu": 1.0}],
        line=[line("grid", "a", 0.03, 0.15), line("a", "b", 0.03, 0.15), *laterals],
        load=[{"bus": bus, "p_pu": p_pu} for bus, p_pu in LOADS_PU.items()],
        microgrid=[microgrid("A", "a", "angle"), microgrid("B", "b", "angle")],
    )


def certificates_in(table):
    with TableFile(table) as file:
        return {
            row.id: [digest(each) for island in file.islands(index) for each in island.certificates]
            for index, row in enumerate(file.rows)
        }


def test_a_small_outage_needs_no_proof_of_its_own_and_a_large_one_gets_one(study, monkeypatch):
    study = load_study(study)
    base, small, large = study.select(["base", "line:b-small", "line:b-large"])
    (lender,) = screen(study, base, EFFORTS["quick"]).islands
    assert lender.certificates[-1].function.units > 0
    loans = {family: reusable_certificates(family, [lender.as_stored()]) for family in families_of(study, base)}

    own_proofs = []
    prove = Prover.prove_highest_level

    def noting_networks(self, candidate, *budget):
        if candidate.function.units:
            own_proofs.append(candidate)
        return prove(self, candidate, *budget)

    monkeypatch.setattr(Prover, "prove_highest_level", noting_networks)
    (island,) = screen(study, small, EFFORTS["quick"], loans).islands
    assert not own_proofs
    assert digest(island.certificates[-1].function) == digest(lender.certificates[-1].function)
    assert island.certificates[-1].d_star >= 0.985 * lender.certificates[-1].d_star
    screen(study, large, EFFORTS["quick"], loans)
    assert own_proofs


def test_the_table_verifies_and_does_not_depend_on_who_remembers_the_proof(study, tmp_path, monkeypatch):
    tasks = []
    map_tasks = Engine.map

    def noting_tasks(self, function, shared, items, *others, **options):
        if function.endswith("screen_contingency"):
            tasks.extend(items)
        return map_tasks(self, function, shared, items, *others, **options)

    monkeypatch.setattr(Engine, "map", noting_tasks)
    run(study, tmp_path / "whole.h5", effort="quick", workers=1)
    screener("verify", tmp_path / "whole.h5")
    loaded = load_study(study)
    for task in tasks:
        assert {loan.family for loan in task.loans} <= set(families_of(loaded, task.contingency))
    assert any(task.loans for task in tasks)

    alone = "line:b-smaller"
    screener("run", study, "-o", tmp_path / "alone.h5", "--effort", "quick", "--only", alone)
    assert untimed(tmp_path / "alone.h5")[alone] == untimed(tmp_path / "whole.h5")[alone]
    assert certificates_in(tmp_path / "alone.h5")[alone] == certificates_in(tmp_path / "whole.h5")[alone]
