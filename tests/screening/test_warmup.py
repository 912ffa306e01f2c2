"""Which kernels are compiled ahead of the contingencies, and that compiling is charged to none of them."""

import time

import pytest
from support import JOBS

from screener.batch.screening_inputs import KernelNeeds
from screener.batch.screening_task import prepare
from screener.screening import warmup
from screener.study.study import load_study


@pytest.mark.parametrize(
    ("name", "only", "time_limit_s", "expected"),
    [
        ("two_machine", [], 3600, KernelNeeds()),
        ("two_machine", [], 60, KernelNeeds(ideal_funnels=True)),
        ("six_faulted", ["base"], 3600, KernelNeeds(limiters=True)),
        ("six_faulted", [], 3600, KernelNeeds(limiters=True, limited_funnels=True)),
        ("six_faulted", ["base"], 10, KernelNeeds(limiters=True, ideal_funnels=True, limited_funnels=True)),
    ],
)
def test_funnels_are_compiled_ahead_for_a_fault_or_a_short_time_limit(name, only, time_limit_s, expected):
    study = load_study(JOBS / f"{name}.toml")
    assert KernelNeeds.of(study, study.select(only), time_limit_s) == expected


def test_a_worker_gets_both_kinds_of_funnel_ready_when_asked(monkeypatch):
    names = []
    monkeypatch.setattr(warmup, "_get_ready", lambda groups: names.extend(group.name for group in groups))
    prepare(KernelNeeds(limiters=True, ideal_funnels=True, limited_funnels=True))
    assert sorted(names) == ["boxes", "funnels", "limited-funnels", "limited-simulation", "simulation"]


def test_a_group_is_got_ready_once_and_its_time_is_not_work(monkeypatch, tmp_path):
    clock_s = [100.0]
    monkeypatch.setattr(time, "process_time", lambda: clock_s[0])
    monkeypatch.setattr(warmup, "_seconds_by_group", {})
    monkeypatch.setattr("screener.jit._cache_directory", lambda: str(tmp_path))

    def compile_for_20_s():
        clock_s[0] += 20

    for _ in range(2):
        warmup._get_ready([warmup._Group("slow", compile_for_20_s)])
    assert clock_s == [120]
    assert warmup.working_time_s() == 100
