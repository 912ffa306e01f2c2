"""Time against states, on random feeders in which every microgrid feels every other."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import SEEDS, header, row, spread

from screener.learn.effort import EFFORTS
from screener.prove.builtin import prove_on
from screener.prove.field import field_of
from screener.screening.contingency import screen
from screener.study.study import Study, load_study

STATES = (2, 3, 4, 5, 6, 9, 15, 30, 60, 150)


def random_study(states: int, rng: np.random.Generator) -> Study:
    """A random tree below one busbar. Each bus has a load and a microgrid, with frequency and angle droop in turn."""
    count, bus = states, 0
    scale = 3 / states  # the feeder carries the same power whatever their number
    text = 'source = [{ bus = "grid" }]\ncontingency = [{ name = "fault", fault_bus = "1", clearing_time_s = 0.1 }]\n'
    text += '[[line]]\nfrom = "grid"\nto = "0"\nr_pu = 0.004\nx_pu = 0.016\n'
    while count:
        bus, swings = bus + 1, count > 1 and bus % 2 == 0
        r, x, kva, share, speed = (rng.uniform(0.7, 1.3, 5) * [0.01, 0.01, 1000 * scale, 0.6, 1]).tolist()
        control = f'"frequency"\ninertia_s = {2 * speed}' if swings else f'"angle"\nangle_time_s = {speed}'
        text += f'[[line]]\nfrom = "{rng.integers(bus)}"\nto = "{bus}"\nr_pu = {r}\nx_pu = {x}\n'
        text += f'[[load]]\nbus = "{bus}"\np_pu = {kva / 1000}\nq_pu = {kva / 3000}\n'
        text += f'[[microgrid]]\nname = "MG{bus}"\nbus = "{bus}"\nrating_kva = {kva}\np_kw = {share * kva}\n'
        text += f"control = {control}\n"
        count -= 1 + swings
    with tempfile.TemporaryDirectory() as directory:
        (Path(directory) / "study.toml").write_text(text)
        return load_study(Path(directory) / "study.toml")


def main() -> None:
    """Print a row for each size. Nothing is borrowed from another contingency."""
    header(
        "states", "intact: learn and prove, core s", "prove again, ms", "a fault, core s", "certified ÷ simulated CCT"
    )
    for states in STATES:
        intact, again, faulted, ratios = [], [], [], []
        for seed in range(SEEDS):
            study = random_study(states, np.random.default_rng(seed))
            base, fault = (screen(study, event, EFFORTS["standard"]) for event in study.select(["base", "fault"]))
            (island,), started = base.islands, time.process_time()
            assert island.model is not None
            assert (island.model.states, base.row.verdict.is_proved) == (states, True)
            assert all(prove_on(field_of(island.model), certificate).proved for certificate in island.certificates)
            again.append(1e3 * (time.process_time() - started))
            intact.append(base.row.seconds)
            faulted.append(fault.row.seconds)
            ratios.append(fault.row.certified_cct_s / fault.row.simulated_cct_s)
        row(states, spread(intact, max), spread(again, max), spread(faulted, max), spread(ratios, min))
