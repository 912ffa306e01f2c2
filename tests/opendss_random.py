"""Writing random small OpenDSS feeders, with a record of what each is meant to be.

A 12.47 kV trunk has three phases at each bus, on nodes with any numbers, and sometimes a neutral wire. Services hang
off it through transformers of many connections. Ties, protection and other controls are added at random.
"""

import random
from dataclasses import dataclass
from typing import NamedTuple

TRUNK_KV = 12.47
PHASE_KV = TRUNK_KV / 3**0.5

# The numbers of phases A, B and C, and then of the neutral.
NUMBERINGS = [(1, 2, 3, 4), (1, 2, 3, 4), (11, 12, 13, 10), (2, 3, 4, 1), (4, 5, 6, 2), (3, 1, 2, 7), (1, 3, 2, 4)]


class Bus(NamedTuple):
    name: str
    phases: tuple[int, ...]
    neutral: int  # 0 if the bus has no neutral wire

    def at(self, *numbers):
        return ".".join([self.name, *map(str, numbers)])

    @property
    def wye(self):
        return self.at(*self.phases, self.neutral)


class Tie(NamedTuple):
    name: str
    closing: str  # the command that closes it


@dataclass
class RandomFeeder:
    """A feeder's script, and what the reader should find in it."""

    rng: random.Random
    commands: list[str]
    trunk: list[Bus]
    phase_nodes: set[str]  # by their names, `bus.number`
    ties: list[Tie]

    def add(self, command):
        self.commands.append(command)

    def bus(self, name, phase_count=3, *, has_neutral):
        *phases, neutral = self.rng.choice(NUMBERINGS)
        bus = Bus(name, tuple(phases[:phase_count]), neutral if has_neutral else 0)
        self.phase_nodes.update(bus.at(number) for number in bus.phases)
        return bus

    def load(self, nodes, kv, kw, more="phases=1"):
        model = 2 if "delta" in more else self.rng.choice([1, 1, 2, 5])
        status = self.rng.choice(["variable", "variable", "fixed", "exempt"])
        power = f"kw={kw * self.rng.uniform(0.3, 1):.2f} pf=0.95 model={model} status={status}"
        self.add(f"new load.p{len(self.commands)} {more} bus1={nodes} kv={kv} {power}")

    def earth(self, bus):
        if bus.neutral:
            self.add(f"new reactor.earth_{bus.name} phases=1 bus1={bus.at(bus.neutral)} r=0.5 x=0")


def _source(feeder, bus):
    impedance = feeder.rng.choice(["mvasc3=200 mvasc1=180", "r1=.1 x1=.8 r0=1e-7 x0=1e-7", "r1=0 x1=1e-6 r0=0 x0=1e-6"])
    ends = f"bus1={bus.at(*bus.phases)} bus2={bus.at(*[bus.neutral] * 3)}"
    feeder.add(f"new circuit.random {ends} basekv={TRUNK_KV} pu=1.02 {impedance}")
    feeder.earth(bus)


def _regulators(feeder, start, end):
    for phase in range(3):
        name = f"reg_{end.name}_{phase}"
        buses = f"[{start.at(start.phases[phase], 0)} {end.at(end.phases[phase], 0)}]"
        feeder.add(f"new transformer.{name} phases=1 buses={buses} kvs=[7.2 7.2] kvas=[2000 2000] xhl=.05")
        feeder.add(f"new regcontrol.{name} transformer={name} winding=2 vreg=124 ptratio=60")


def _protect(feeder, line):
    """Put a control on a line, or open a phase of it. Some settings trip at the load current."""
    amperes = feeder.rng.choice([0.5, 900, 900, 900])
    feeder.add(
        feeder.rng.choice(
            [
                f"new fuse.{line} monitoredobj=line.{line} ratedcurrent={amperes}",
                f"new recloser.{line} monitoredobj=line.{line} phasetrip={amperes} groundtrip=900",
                f"new relay.{line} monitoredobj=line.{line} phasecurve=very_inv phasetrip={amperes}",
                f"new swtcontrol.{line} switchedobj=line.{line} action=close",
                f"open line.{line} {feeder.rng.randint(1, 2)} {feeder.rng.randint(1, 3)}",
            ]
        )
    )


def _trunk_section(feeder, start, end):
    rng = feeder.rng
    kind = rng.choice(["line"] * 4 + ["switch", "reactor", "regulators"])
    ends = f"bus1={start.at(*start.phases)} bus2={end.at(*end.phases)}"
    if start.neutral:
        ends = f"phases=4 bus1={start.wye} bus2={end.wye}"
        feeder.earth(end)
    elif kind == "reactor":
        feeder.add(f"new reactor.{end.name} {ends} r=.05 x=.4")
        return
    elif kind == "regulators":
        _regulators(feeder, start, end)
        return
    impedance = "switch=yes" if kind == "switch" else f"r1=.3 x1=.4 r0=.7 x0=1.2 length={rng.uniform(0.3, 2):.2f}"
    feeder.add(f"new line.{end.name} {ends} {impedance}")
    if rng.random() < 0.3:
        _protect(feeder, end.name)


def _three_phase_service(feeder, bus, name):
    primary, secondary = feeder.rng.choice(
        [("delta", "wye"), ("wye", "wye"), ("delta", "delta"), ("wye", "delta"), ("floating", "delta")]
    )
    low = feeder.bus(name, has_neutral=secondary == "wye" and feeder.rng.random() < 0.5)
    high = {"delta": bus.at(*bus.phases), "wye": bus.wye, "floating": bus.at(*bus.phases, 50 + len(feeder.commands))}
    conns = f"[{primary.replace('floating', 'wye')} {secondary}]"
    feeder.add(f"new transformer.{name} buses=[{high[primary]} {low.wye}] conns={conns} kvs=[12.47 .48] kvas=[500 500]")
    feeder.earth(low)
    feeder.load(low.at(*low.phases), 0.48, 150, "conn=delta")
    if secondary == "wye":
        feeder.load(low.at(low.phases[1], low.neutral), 0.277, 40)
    else:
        feeder.load(low.at(*low.phases[1:]), 0.48, 40)


def _open_delta_service(feeder, bus, name):
    low = feeder.bus(name, has_neutral=False)
    is_open_wye = feeder.rng.random() < 0.5
    for unit in range(2):
        high = bus.at(bus.phases[unit], bus.neutral if is_open_wye else bus.phases[unit + 1])
        buses = f"[{high} {low.at(*low.phases[unit : unit + 2])}]"
        kv = PHASE_KV if is_open_wye else TRUNK_KV
        feeder.add(f"new transformer.{name}_{unit} phases=1 buses={buses} kvs=[{kv} .48] kvas=[150 150] xhl=2")
    feeder.load(low.at(*low.phases), 0.48, 90, "conn=delta")


def _centre_tapped_service(feeder, bus, name):
    low = feeder.bus(name, 2, has_neutral=feeder.rng.random() < 0.5)
    first, second = low.phases
    high = bus.at(feeder.rng.choice(bus.phases), bus.neutral)
    buses = f"[{high} {low.at(first, low.neutral)} {low.at(low.neutral, second)}]"
    ratings = "kvs=[7.2 .12 .12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4"
    feeder.add(f"new transformer.{name} phases=1 windings=3 buses={buses} {ratings}")
    feeder.earth(low)
    feeder.load(low.at(first, low.neutral), 0.12, 10)
    feeder.load(low.at(first, second), 0.24, 20)


def _single_phase_service(feeder, bus, name):
    low = feeder.bus(name, 1, has_neutral=feeder.rng.random() < 0.5)
    feeder.add(f"new transformer.{name} phases=1 buses=[{bus.at(*bus.phases[:2])} {low.wye}] kvs=[12.47 .277] xhl=2")
    feeder.earth(low)
    feeder.load(low.wye, 0.277, 30)


def _lateral(feeder, bus, name):
    end = feeder.bus(name, 1, has_neutral=True)
    start = bus.at(feeder.rng.choice(bus.phases), bus.neutral)
    feeder.add(f"new line.{name} phases=2 bus1={start} bus2={end.wye} r1=.5 x1=.4 r0=.9 x0=1")
    feeder.load(end.wye, 7.2, 100)


def _capacitor(feeder, bus, name):
    feeder.add(f"new capacitor.{name} bus1={bus.at(*bus.phases)} kv=12.47 kvar=150")
    if feeder.rng.random() < 0.3:
        feeder.add(f"open capacitor.{name} 1 {feeder.rng.randint(0, 3)}")
    else:
        setting = feeder.rng.choice([110, 130])  # the voltage is between the two, so it switches off or stays on
        settings = f"type=voltage ptratio=60 onsetting={setting} offsetting={setting + 3}"
        feeder.add(f"new capcontrol.{name} capacitor={name} element=capacitor.{name} {settings}")


def _second_source(feeder, bus, name):
    feeder.add(f"new vsource.{name} bus1={bus.at(*bus.phases)} basekv={TRUNK_KV} pu=1.015 mvasc3=15 mvasc1=15")
    feeder.add(feeder.rng.choice(["", f"disable vsource.{name}", f"open vsource.{name} 1", f"open vsource.{name} 1 2"]))


def _tie(feeder, name):
    start, end = feeder.rng.sample(feeder.trunk, 2)
    line = f"new line.{name} bus1={start.at(*start.phases)} r1=.3 x1=.4 r0=.7 x0=1.2"
    real_end = f"bus2={end.at(*end.phases)}"
    way = feeder.rng.choice(["open", "disabled", "action", "state", "dummy bus", "spare nodes"])
    closing = f"close line.{name} 2"
    if way == "open":
        feeder.add(f"{line} {real_end}\nopen line.{name} 2")
    elif way == "disabled":
        feeder.add(f"{line} {real_end} enabled=no")
        closing = f"enable line.{name}"
    elif way in ("action", "state"):
        feeder.add(f"{line} {real_end}\nnew swtcontrol.{name} switchedobj=line.{name} switchedterm=2 {way}=open")
    else:
        closing = f"edit line.{name} {real_end}"
        if way == "spare nodes" and max(end.phases) < 10:
            feeder.add(f"{line} bus2={end.at(*(20 + number for number in end.phases))}")
        else:
            feeder.add(f"{line} {real_end.replace(end.name, end.name + '_open')}")
    feeder.ties.append(Tie(name, closing))


_ATTACHMENTS = [
    _three_phase_service,
    _three_phase_service,
    _open_delta_service,
    _centre_tapped_service,
    _single_phase_service,
    _lateral,
    _capacitor,
    _second_source,
]


def random_feeder(seed):
    """Return the feeder for a seed."""
    rng = random.Random(seed)
    feeder = RandomFeeder(rng, commands=[], trunk=[], phase_nodes=set(), ties=[])
    has_neutral = rng.random() < 0.4
    feeder.trunk += [feeder.bus(f"b{index}", has_neutral=has_neutral) for index in range(rng.randint(3, 6))]
    _source(feeder, feeder.trunk[0])
    for index, bus in enumerate(feeder.trunk[1:], start=1):
        _trunk_section(feeder, rng.choice(feeder.trunk[:index]), bus)
        feeder.load(bus.wye, TRUNK_KV, 400, "phases=3")
    for index in range(rng.randint(2, 5)):
        rng.choice(_ATTACHMENTS)(feeder, rng.choice(feeder.trunk[1:]), f"x{index}")
    if rng.random() < 0.7:
        _tie(feeder, "tie")
    feeder.add(rng.choice(["", "", "set loadmult=0.7", "set year=6 %growth=3"]))
    feeder.add("set voltagebases=[12.47 .48 .208]\ncalcvoltagebases")
    # OpenDSS takes each base from the bus's first node, which may be a neutral or an open phase.
    for bus in feeder.trunk:
        feeder.add(f"setkvbase bus={bus.name} kvll={TRUNK_KV}")
    feeder.add(rng.choice(["", "set maxiterations=300 maxcontroliter=100\nsolve"]))
    return feeder
