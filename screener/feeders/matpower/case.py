"""A MATPOWER case as a balanced feeder."""

from collections import Counter
from pathlib import Path

import numpy as np

from screener.arrays import Floats
from screener.errors import InputError
from screener.feeders.balanced import BalancedFeeder, Demand, Generator, Line, numbered
from screener.feeders.files import FileSet
from screener.feeders.matpower.statements import COLUMNS, evaluate
from screener.feeders.matpower.tokens import MatlabError

_USED = {
    "bus": ("idx_bus", ("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "VA", "BASE_KV")),
    "gen": ("idx_gen", ("GEN_BUS", "PG", "QG", "VG", "GEN_STATUS")),
    "branch": ("idx_brch", ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "TAP", "SHIFT", "BR_STATUS")),
}
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4


def _rows(case: dict[str, Floats], field: str) -> list[list[float]]:
    """The columns that are used, in the order of `_USED`."""
    function, names = _USED[field]
    columns = [COLUMNS[function][name] - 1 for name in names]
    if field not in case or case[field].shape[1] <= max(columns):
        raise InputError(f"mpc.{field} is missing or has fewer than {max(columns) + 1} columns")
    values = case[field][:, columns]
    for row, column in np.argwhere(~(np.abs(values) < 1e12))[:1]:
        raise InputError(f"mpc.{field}: row {row + 1}: {names[column]} is not a finite number of ordinary size")
    return list(values.tolist())


def _bus_names(rows: list[list[float]]) -> dict[float, str]:
    for number, count in Counter(row[0] for row in rows).items():
        if count > 1 or not number.is_integer():
            raise InputError(f"mpc.bus: the bus number {number:g} is a duplicate, or not a whole number")
    for number, kind, *_ in rows:
        if kind not in (_PQ, _PV, _REFERENCE, _ISOLATED):
            raise InputError(f"mpc.bus: bus {number:g} has the unknown type {kind:g}")
    return {row[0]: str(int(row[0])) for row in rows}


def _feeder(case: dict[str, Floats], base_mva: float, files: FileSet) -> BalancedFeeder:
    buses, generators, branches = (_rows(case, field) for field in _USED)
    if "baseMVA" not in case or case["baseMVA"].size != 1 or not 1e-12 < case["baseMVA"].item() < 1e12:
        raise InputError("mpc.baseMVA must be one positive number")
    if case.get("dcline", np.zeros(0)).size:
        raise InputError("mpc.dcline: DC lines cannot be modelled")
    names, scale = _bus_names(buses), base_mva / case["baseMVA"].item()
    for field, number in [("gen", row[0]) for row in generators] + [
        ("branch", end) for row in branches for end in row[:2]
    ]:
        if number not in names:
            raise InputError(f"mpc.{field} names bus {number:g}, which mpc.bus does not have")
    live = {row[0]: row for row in buses if row[1] != _ISOLATED}
    lines = []
    for start, end, r, x, charging, tap, shift, status in branches:
        name, shunt = f"{names[start]}-{names[end]}", 0.5j * charging / scale
        if start == end or 0 < abs(tap) < 1e-6:
            raise InputError(f"mpc.branch: {name} joins a bus to itself, or has a ratio near zero")
        if start in live and end in live:
            ratio = (tap or 1.0) * np.exp(1j * np.radians(shift))
            lines.append(
                Line(name, names[start], names[end], complex(r, x) * scale, status != 0, (shunt, shunt), ratio)
            )
    running = [row for row in generators if row[4] > 0 and row[0] in live]
    held = {number: voltage for number, _, _, voltage, _ in running if live[number][1] != _PQ}
    # As in MATPOWER, the first voltage-controlled bus stands in for a missing reference.
    references = [number for number in live if number in held and live[number][1] == _REFERENCE]
    references = references or [number for number in live if number in held][:1]
    if not references or not all(voltage > 0 for voltage in held.values()):
        raise InputError("mpc.gen needs a generator in service at the reference bus, and positive voltages VG")
    notes = [f"{len(buses) - len(live)} isolated buses (type 4) are left out"] * (len(live) < len(buses))
    notes += [f"mpc.{name} is not used" for name in case if name not in (*_USED, "baseMVA") and name[0].islower()]
    return BalancedFeeder.of(
        base_mva,
        {names[number]: row[7] for number, row in live.items()},
        numbered(lines),
        [Demand(names[number], complex(p, q) / base_mva) for number, _, p, q, *_ in live.values() if p or q],
        {names[number]: held[number] * np.exp(1j * np.radians(live[number][6])) for number in references},
        generators=[
            Generator(names[number], complex(p, q) / base_mva, held.get(number))
            for number, p, q, _, _ in running
            if number not in references
        ],
        shunts=[(names[number], complex(g, b) / base_mva) for number, _, _, _, g, b, *_ in live.values() if g or b],
        hashes=files.hashes,
        notes=notes,
    )


def read_case(path: Path, base_mva: float) -> BalancedFeeder:
    """Read the file as data: its statements are followed here, and no interpreter runs."""
    files = FileSet(path)
    source = files.text(path)
    try:
        return _feeder(evaluate(source), base_mva, files)
    except (MatlabError, InputError) as error:
        raise InputError(f"{path}: {error}") from error
