"""Random small feeders agree with a plain OpenDSS engine, before and after switching, or are refused by name."""

import random

import numpy as np
import pytest
from opendss_random import TRUNK_KV, random_feeder
from plain_opendss import drawn_kw, freeze_loads, losses_kw, node_volts, solved

from screener import InputError
from screener.feeders.opendss.feeder import OpenDssFeeder
from screener.grid.contingencies import enumerate_n1
from screener.grid.microgrid import Microgrid, Setpoint

SEEDS = range(120)
COUPLING_PU = 0.02 + 0.3j
TOLERANCE_PU = 1e-4
BACKFED_PU = 0.9  # a phase without supply gets less than this through the loads between it and the others


def microgrid_at(bus):
    """Return a microgrid with a fixed voltage near the bus's, and the command that gives OpenDSS the same source."""
    angle_of_a_rad = 0.01
    # A microgrid's angle is that of the phase on its bus's lowest node.
    angle_rad = angle_of_a_rad - 2 * np.pi / 3 * bus.phases.index(min(bus.phases))
    setpoint = Setpoint(angle_rad=angle_rad, voltage_pu=1.02)
    microgrid = Microgrid("M", bus.name, False, 1.0, 1.0, None, setpoint, coupling_pu=COUPLING_PU)
    ohms = COUPLING_PU * TRUNK_KV**2
    impedances = " ".join(f"{name}=[{ohms.real} {ohms.imag}]" for name in ("z1", "z2", "z0"))
    voltage = f"basekv={TRUNK_KV} pu=1.02 angle={np.degrees(angle_of_a_rad)}"
    return microgrid, f"new vsource.m bus1={bus.at(*bus.phases)} {voltage} {impedances}"


def check_voltages(point, node_names, topology, dss):
    """Check that supplied nodes have OpenDSS's voltages, and that OpenDSS finds the other loaded phases dead."""
    network = point.network
    ours_pu = point.reducer.reduce(topology, update=False).voltages(point.flow.phasors)
    volts = node_volts(dss)
    supplied_count = 0
    for node, name in enumerate(node_names):
        theirs_pu = volts.get(name, 0) / (1e3 * network.bus_kv[network.node_bus[node]] / 3**0.5)
        if topology.supplied[node]:
            assert abs(ours_pu[node] - theirs_pu) < TOLERANCE_PU, name
            supplied_count += 1
        elif network.is_phase[node] and node in network.loads.nodes:
            assert abs(theirs_pu) < BACKFED_PU, name
    assert supplied_count >= 3

    # An update of the intact factors may shift an ungrounded service as a whole, but not what its loads see.
    updated_pu = point.reducer.reduce(topology).voltages(point.flow.phasors)
    start, end = network.loads.nodes.T
    assert updated_pu[start] - updated_pu[end] == pytest.approx(ours_pu[start] - ours_pu[end], abs=TOLERANCE_PU)


def switching_commands(event, feeder, dss):
    """Return the commands that carry out an outage or a tie closure in OpenDSS."""
    if event.close:
        return next(tie.closing for tie in feeder.ties if tie.name == event.close[0])
    (element,) = [
        name
        for name in map(str.lower, dss.Circuit.AllElementNames())
        if name.startswith(("line.", "transformer.", "reactor.")) and name.partition(".")[2] == event.open[0]
    ]
    return f"disable {element}"


def check_feeder(seed, path):
    """Compare one feeder with OpenDSS. Return the message with which it is refused, or None if it agrees."""
    feeder = random_feeder(seed)
    path.write_text("\n".join(feeder.commands))
    rng = random.Random(seed)
    microgrid, source = microgrid_at(rng.choice(feeder.trunk[1:]))
    microgrids, source = ([microgrid], source) if rng.random() < 0.6 else ([], "")
    try:
        reader = OpenDssFeeder(path, base_mva=1.0)
        point = reader.solve(microgrids)
    except InputError as error:
        return str(error)

    assert not [note for note in reader.notes if "differs" in note]
    node_names = [f"{bus}.{number}" for bus, number in reader._circuit.node_names]
    phases = {name for name, is_phase in zip(node_names, point.network.is_phase, strict=False) if is_phase}
    assert {name for name in phases if "_open" not in name} == feeder.phase_nodes

    dss = solved(path, source)
    assert point.losses_kw == pytest.approx(losses_kw(dss), rel=1e-3, abs=2e-3)
    assert point.drawn_kw == pytest.approx(drawn_kw(dss), rel=1e-4, abs=1e-3)
    check_voltages(point, node_names, point.wiring.intact, dss)

    events = enumerate_n1(reader.network, microgrids)
    outages = [event for event in events if event.kind == "line"]
    closures = [event for event in events if event.id in [f"tie:{tie.name}" for tie in feeder.ties]]
    assert len(closures) == len(feeder.ties)
    for event in rng.sample(outages, min(2, len(outages))) + closures:
        dss = solved(path, source)
        freeze_loads(dss)
        dss(f"{switching_commands(event, feeder, dss)}\ninit\nsolve")
        check_voltages(point, node_names, point.wiring.switch(event), dss)
    return None


@pytest.mark.slow
def test_random_feeders(tmp_path):
    outcomes = {seed: check_feeder(seed, tmp_path / f"{seed}.dss") for seed in SEEDS}
    refusals = [message for message in outcomes.values() if message is not None]
    assert len(refusals) <= 0.1 * len(SEEDS)
    for message in refusals:
        assert "a fuse, relay or recloser leaves b" in message or "controls do not settle" in message
