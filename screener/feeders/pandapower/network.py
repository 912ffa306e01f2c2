"""A pandapower network as a balanced feeder.

pandapower itself turns lines, transformers and shunts into π sections. It is first given the network with every
branch closed and no buses fused, so that each line and switch stays a branch that can be opened.
"""

import hashlib
import json
import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from screener.errors import InputError
from screener.feeders.balanced import BalancedFeeder, Demand, Generator, Line, numbered
from screener.feeders.coordinates import Coordinates
from screener.feeders.feeder import Aliases
from screener.feeders.files import FileSet
from screener.feeders.pandapower.loading import Net, from_name, from_text

_BRANCHES = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}  # and the `et` of their switches
_AT_A_BUS = (
    "load",
    "sgen",
    "motor",
    "asymmetric_load",
    "asymmetric_sgen",
    "storage",
    "gen",
    "shunt",
    "ward",
    "xward",
    "ext_grid",
)
_REFUSED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "dcline", "line_dc", "load_dc", "source_dc")
_MODELLED = ("bus", "switch", *_BRANCHES, *_AT_A_BUS)
_CURVES = ("trafo_characteristic_table", "shunt_characteristic_table")


@contextmanager
def _blamed_on(origin: object) -> Iterator[None]:
    """pandapower checks little, so a malformed network can fail in any way. Its advice is not for our users."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(origin)) else f"{origin}: {error}") from error
    except Exception as error:
        raise InputError(f"{origin}: pandapower cannot read it: {type(error).__name__}: {error}") from error
    finally:
        logger.setLevel(level)


def _unique_names(table: Any) -> dict[Any, str]:
    names = {index: str(name).strip() for index, name in table["name"].dropna().items()}
    uses = Counter(names.values())
    return {index: name for index, name in names.items() if name and uses[name] == 1}


class _Converted:
    """The network's π sections, and what was open before it was closed up. It changes `net`."""

    def __init__(self, net: Net) -> None:
        for kind in _REFUSED:
            if kind in net and len(net[kind]) and net[kind]["in_service"].any():
                raise InputError(f"its {kind} elements cannot be modelled; take them out of service")
        self.net, self.dead = net, set(net.bus.index[~net.bus["in_service"].astype(bool)])
        self.in_service = {kind: net[kind]["in_service"].astype(bool).copy() for kind in _BRANCHES}
        self.switches = net.switch.copy()
        self.switched = {(row.et, row.element) for row in net.switch.itertuples()}
        self.open_at = {(row.et, row.element, row.bus) for row in net.switch.itertuples() if not row.closed}
        for kind in _AT_A_BUS:
            net[kind].loc[net[kind]["bus"].isin(self.dead), "in_service"] = False
        for kind in ("bus", *_BRANCHES):
            net[kind]["in_service"] = True
        net.switch = net.switch[net.switch["et"] == "b"].assign(closed=True)
        net.switch["z_ohm"] = net.switch["z_ohm"].fillna(0.0).clip(lower=1e-12)
        net.sgen = net.sgen.drop(columns=["min_q_mvar", "max_q_mvar"], errors="ignore")
        options = {
            key: value for key, value in net.user_pf_options.items() if key in ("trafo_model", "switch_rx_ratio")
        }
        to_ppc(net, check_connectivity=False, init="flat", mode="pf", **options)
        # That sets the options, but its own result lacks the isolated buses and the branches' conductances.
        self.case, self._lookups = _pd2ppc(net)[0], net._pd2ppc_lookups
        self.index_of = {int(self._lookups["bus"][index]): index for index in net.bus.index}
        self.names = [str(self.index_of.get(row, f"inner-{row}")) for row in range(len(self.case["bus"]))]

    def branches(self) -> Iterator[tuple[str, Any, Any]]:
        """The kind, the index and the π section of each. A three-winding transformer has three."""
        for kind, (first, last) in self._lookups["branch"].items():
            indices = np.resize(self.net[kind].index, last - first)
            yield from ((kind, *pair) for pair in zip(indices, self.case["branch"][first:last].real, strict=True))


def _line(converted: _Converted, kind: str, index: Any, row: Any, scale: float) -> tuple[Line, bool]:
    """The branch, and whether it can ever carry supply."""
    if not np.isfinite(
        row[[idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_B, idx_brch.BR_G, idx_brch.TAP, idx_brch.SHIFT]]
    ).all():
        raise InputError(f"{kind} {index} has a parameter that is not a number")
    if row[idx_brch.BR_R_ASYM] or row[idx_brch.BR_X_ASYM]:
        raise InputError(f"{kind} {index} has unequal impedances in its two directions, which cannot be modelled")
    ends, code = [int(row[idx_brch.F_BUS]), int(row[idx_brch.T_BUS])], _BRANCHES.get(kind)
    buses = [converted.index_of.get(end) for end in ends]
    in_service = (
        bool(converted.switches["closed"][index])
        if kind == "switch"
        else kind == "xward" or converted.in_service[kind][index]
    )
    connected = [
        converted.names[end]
        for end, bus in zip(ends, buses, strict=True)
        if (code, index, bus) not in converted.open_at and bus not in converted.dead
    ]
    shunt = complex(row[idx_brch.BR_G], row[idx_brch.BR_B]) / (2 * scale)
    line = Line(
        name="-".join(converted.names[end] for end in ends),
        start=converted.names[ends[0]],
        end=converted.names[ends[1]],
        impedance_pu=complex(row[idx_brch.BR_R], row[idx_brch.BR_X]) * scale,
        closed=bool(in_service) and len(connected) == 2,
        shunts_pu=(shunt, shunt + complex(row[idx_brch.BR_G_ASYM], row[idx_brch.BR_B_ASYM]) / (2 * scale)),
        ratio=(row[idx_brch.TAP] or 1.0) * np.exp(1j * np.radians(row[idx_brch.SHIFT])),
        charged_from=connected[0] if in_service and len(connected) == 1 else "",
        is_switch=kind == "switch" or (code, index) in converted.switched,
    )
    return line, not converted.dead.intersection(buses)


def _powers(table: Any, base_mva: float) -> Iterator[tuple[Any, complex]]:
    for row in table[table["in_service"].astype(bool)].itertuples():
        yield row, complex(row.p_mw, row.q_mvar) * row.scaling / base_mva


def _injections(converted: _Converted, base_mva: float) -> tuple[list[Demand], list[Generator], dict[str, complex]]:
    net, buses, names = converted.net, converted.case["bus"].real, converted.names
    loads = [
        Demand(
            str(row.bus),
            power,
            complex(power.real * row.const_i_p_percent, power.imag * row.const_i_q_percent) / 100,
            complex(power.real * row.const_z_p_percent, power.imag * row.const_z_q_percent) / 100,
        )
        for row, power in _powers(net.load, base_mva)
    ]
    generators = [Generator(str(row.bus), power) for row, power in _powers(net.sgen, base_mva)]
    generators += [Generator(str(row.bus), -power) for row, power in _powers(net.storage, base_mva)]
    # Motors, wards and unbalanced loads are what is left of each bus's total.
    others = dict(zip(names, (buses[:, idx_bus.PD] + 1j * buses[:, idx_bus.QD]) / base_mva, strict=True))
    for bus, drawn in [(load.bus, load.power_pu) for load in loads] + [
        (unit.bus, -unit.power_pu) for unit in generators
    ]:
        others[bus] -= drawn
    loads += [Demand(bus, power) for bus, power in others.items() if not abs(power) * base_mva < 1e-9]
    sources = {}
    for row in converted.case["gen"].real:
        at = int(row[idx_gen.GEN_BUS])
        if buses[at, idx_bus.BUS_TYPE] == idx_bus.REF:
            sources[names[at]] = row[idx_gen.VG] * np.exp(1j * np.radians(buses[at, idx_bus.VA]))
        else:
            generators.append(Generator(names[at], row[idx_gen.PG] / base_mva, row[idx_gen.VG]))
    return loads, generators, sources


def _coordinates(net: Net) -> Coordinates:
    """From the buses' GeoJSON points."""
    found = {}
    for index, point in net.bus.get("geo", {}).items():
        with suppress(TypeError, ValueError, LookupError):
            x, y = map(float, json.loads(point)["coordinates"][:2])
            found[str(index)] = x, y
    return found


def _feeder(net: Net, base_mva: float, hashes: Mapping[str, str], left_out: list[str]) -> BalancedFeeder:
    tables = [
        name
        for name, table in net.items()
        if hasattr(table, "columns") and len(table) and not name.startswith(("_", "res_"))
    ]
    notes = [f"the entry {name} is not used" for name in (*left_out, *tables) if name not in (*_MODELLED, *_CURVES)]
    converted = _Converted(net)
    buses, labels = converted.case["bus"].real, {kind: _unique_names(net[kind]) for kind in (*_BRANCHES, "switch")}
    shunts = list(zip(converted.names, (buses[:, idx_bus.GS] + 1j * buses[:, idx_bus.BS]) / base_mva, strict=True))
    lines, origins = [], []
    for kind, index, row in converted.branches():
        line, usable = _line(converted, kind, index, row, base_mva / net.sn_mva)
        if usable:
            lines.append(line)
            origins.append((kind, index))
        elif line.charged_from:
            shunts.append((line.charged_from, line.stub_admittance()))
    lines, aliases = numbered(lines), dict[str, str]()
    for line, (kind, index) in zip(lines, origins, strict=True):
        if kind != "trafo3w":
            spellings = (labels.get(kind, {}).get(index), f"{kind}.{index}", str(index) if kind == "line" else None)
            aliases |= dict.fromkeys(filter(None, spellings), line.name)
    if converted.dead:
        notes.append(f"{len(converted.dead)} buses are out of service, and are left out with their branches")
    live = [
        (name, kv)
        for name, kv in zip(converted.names, buses[:, idx_bus.BASE_KV], strict=True)
        if name not in set(map(str, converted.dead))
    ]
    loads, generators, sources = _injections(converted, base_mva)
    feeder = BalancedFeeder.of(
        base_mva,
        dict(live),
        lines,
        loads,
        sources,
        generators=generators,
        shunts=[(bus, admittance) for bus, admittance in shunts if admittance],
        hashes=hashes,
        notes=notes,
        aliases=Aliases({name: str(index) for index, name in _unique_names(net.bus).items()}, aliases),
        frequency_hz=float(net.f_hz),
    )
    return replace(feeder, coordinates=_coordinates(net))


def read_json(path: Path, base_mva: float) -> BalancedFeeder:
    """A network that `pandapower.to_json` wrote."""
    files = FileSet(path)
    text = files.text(path)
    with _blamed_on(path):
        net, left_out = from_text(text, path, _MODELLED + _REFUSED + _CURVES)
        return _feeder(net, base_mva, files.hashes, left_out)


def read_shipped(name: str, base_mva: float) -> BalancedFeeder:
    """A network of `pandapower.networks`. Its hash is that of its tables, which a later pandapower may change."""
    with _blamed_on(f"pandapower:{name}"):
        net = from_name(name)
        digest = hashlib.sha256("".join(net[kind].to_csv() for kind in _MODELLED).encode()).hexdigest()
        return _feeder(net, base_mva, {f"pandapower:{name}": digest}, [])
