"""Building an OpenDSS model's circuit in a new engine, from the commands that `script.Script` lets through.

`OpenDssFeeder` calls these functions each time that it loads its model. An engine is one instance of the OpenDSS
solver. Its interface works on an "active" object: a loop over `engine.Transformers` makes each one active in turn.
"""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from screener.feeders.coordinates import Coordinates
from screener.feeders.opendss.engine import Engine, EngineError, engine_errors_as_input_errors, new_engine
from screener.feeders.opendss.script import SOLVE, Command

MAX_CONTROL_ITERATIONS = 100  # rounds in which regulators and capacitors may move before they must have settled


def set_solver_options(engine: Engine) -> None:
    """Give the engine's power flow more iterations and a tighter tolerance than OpenDSS's defaults."""
    engine.Text.Command(f"set maxiterations=300 maxcontroliter={MAX_CONTROL_ITERATIONS} tolerance=1e-8")


def solve_snapshot(engine: Engine) -> None:
    """Solve one power flow and let the controls act. It may fail: only the last, with the microgrids, must converge."""
    set_solver_options(engine)
    with suppress(EngineError):
        engine.Solution.Solve()


def compile_commands(commands: Iterable[Command]) -> Engine:
    """Return a new engine that has run a script's commands."""
    engine = new_engine()
    for command in commands:
        with engine_errors_as_input_errors(command.origin):
            if command.text == SOLVE:  # a single power flow, whatever mode the script asks for
                solve_snapshot(engine)
            else:
                engine.Text.Command(command.text)
    return engine


def ensure_voltage_bases(engine: Engine) -> None:
    """If the model sets no voltage bases, have the engine choose them from its sources' and windings' ratings."""
    engine.Text.Command("makebuslist")
    engine.Circuit.SetActiveBusi(0)
    if engine.Bus.kVBase() > 0:  # only the first bus is examined
        return
    line_to_line_kv = set()
    for _ in engine.Vsources:  # a single-phase one is rated from line to neutral
        line_to_line_kv.add(engine.Vsources.BasekV() * (np.sqrt(3) if engine.Vsources.Phases() == 1 else 1))
    for _ in engine.Transformers:
        for winding in range(1, engine.Transformers.NumWindings() + 1):
            engine.Transformers.Wdg(winding)
            if engine.CktElement.NumPhases() > 1 or engine.Transformers.IsDelta():
                line_to_line_kv.add(engine.Transformers.kV())
            else:  # a single-phase wye winding is rated from line to neutral
                line_to_line_kv.add(engine.Transformers.kV() * np.sqrt(3))
    engine.Settings.VoltageBases(sorted(line_to_line_kv))
    engine.Text.Command("calcvoltagebases")


def bus_coordinates(engine: Engine) -> Coordinates:
    """Return the map positions that the engine holds, which are those that the script gave with `SetBusXY`."""
    positions = {}
    for index in range(engine.Circuit.NumBuses()):
        engine.Circuit.SetActiveBusi(index)
        if engine.Bus.Coorddefined():
            positions[engine.Bus.Name()] = (engine.Bus.X(), engine.Bus.Y())
    return positions
