"""How much of its effort a contingency's islands are given."""

from dataclasses import replace

from support import JOBS

from screener.learn.effort import EFFORTS
from screener.screening import contingency
from screener.study.method import Method
from screener.study.study import load_study


def test_only_the_intact_system_gets_more_rounds_of_training(monkeypatch):
    efforts = []
    certifier_for = contingency.certifier_for

    def note_effort(method, model, effort, rng, solver):
        efforts.append(effort)
        return certifier_for(method, model, effort, rng, solver)

    monkeypatch.setattr(contingency, "certifier_for", note_effort)
    study = replace(load_study(JOBS / "five_microgrids.toml"), method=Method("quadratic"))
    standard = EFFORTS["standard"]
    for event in study.select(["base", "MG5-redispatched"]):
        contingency.screen(study, event, standard)
    assert efforts == [replace(standard, rounds=15), standard]
