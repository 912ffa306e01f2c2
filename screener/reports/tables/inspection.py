"""What a study or a feeder holds, before any screening."""

import textwrap
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from screener.grid.operating_point import OperatingPoint
from screener.grid.topology import unsupplied_kw
from screener.grid.zones import BusGraph
from screener.reports.tables.formats import as_text
from screener.study.study import Study

_LISTED = 12


def _sources(point: OperatingPoint) -> list[dict[str, Any]]:
    kilo, sources = 1e3 * point.network.base_mva, []
    for k, terminal in enumerate(point.network.terminals):
        microgrid, power = None if terminal.is_grid else point.microgrids[k], complex(point.power_pu[k])
        sources.append(
            {
                "name": terminal.name,
                "bus": terminal.bus,
                "control": "grid" if microgrid is None else "frequency" if microgrid.frequency_droop else "angle",
                "angle_rad": float(point.flow.angle_rad[k]),
                "voltage_pu": float(point.flow.voltage_pu[k]),
                "p_pu": power.real,
                "q_pu": power.imag,
                "p_kw": power.real * kilo,
                "q_kvar": power.imag * kilo,
                "loading": abs(power) / microgrid.rating_pu if microgrid and microgrid.rating_pu else None,
            }
        )
    return sources


def _operating_point(point: OperatingPoint) -> dict[str, Any]:
    voltages = np.abs(point.voltages_pu[:-1][point.network.is_phase & point.wiring.intact.supplied])
    return {
        "load_kw": round(float(point.network.loads.nominal_kw.sum()), 6),
        "unsupplied_kw": unsupplied_kw(point.wiring.intact),
        "losses_kw": point.losses_kw,
        "voltage_min_pu": float(min(voltages, default=0.0)),
        "voltage_max_pu": float(max(voltages, default=0.0)),
        "sources": _sources(point),
    }


def _zones(point: OperatingPoint) -> list[dict[str, Any]]:
    graph, zones = BusGraph(point.network), []
    for zone in graph.zones(graph.switches):
        buses = [point.network.buses[index] for index in zone.buses]
        held = [microgrid.name for microgrid in point.microgrids if microgrid.bus in buses]
        zones.append({"buses": buses, "load_kw": zone.load_kw, "microgrids": held, "switches": list(zone.boundary)})
    return zones


def facts_of(study: Study) -> dict[str, Any]:
    """Plain values, ready for JSON. With scenarios, the top level describes the first."""
    network = study.point.network
    return {
        "name": study.name,
        "buses": len(network.buses),
        "branches": len(network.branches),
        "microgrids": len(study.point.microgrids),
        "contingencies": len(study.contingencies),
        "contingencies_by_kind": dict(Counter(event.kind for event in study.contingencies)),
        **_operating_point(study.point),
        "scenarios": {name: _operating_point(point) for name, point in study.points.items() if name},
        "voltage_levels_kv": sorted({float(f"{kv:.4g}") for kv in network.bus_kv if kv}, reverse=True),
        "ties": [branch.name for branch in network.branches if not branch.closed],
        "zones": _zones(study.point),
        "notes": list(study.notes),
        "contingency_ids": [event.id for event in study.contingencies],
    }


def _some(names: list[str], most: int = _LISTED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def _describe_point(title: str, point: dict[str, Any]) -> list[str]:
    unsupplied = f", of which {point['unsupplied_kw']:.1f} kW has no source" * bool(point["unsupplied_kw"])
    sources = pd.DataFrame(
        point["sources"], columns=["name", "bus", "control", "angle_rad", "voltage_pu", "p_kw", "q_kvar", "loading"]
    )
    return [
        title,
        f"  load {point['load_kw']:.1f} kW{unsupplied}; losses {point['losses_kw']:.2f} kW; "
        f"voltages {point['voltage_min_pu']:.4f} to {point['voltage_max_pu']:.4f} pu",
        textwrap.indent(as_text(sources.astype({"loading": float})), "  "),
    ]


def describe(facts: dict[str, Any]) -> str:
    """The same for people. Long lists are cut short."""
    kinds = ", ".join(f"{count} {kind}" for kind, count in facts["contingencies_by_kind"].items())
    levels = ", ".join(f"{kv:g}" for kv in facts["voltage_levels_kv"])
    lines = [
        facts["name"],
        f"  {facts['buses']} buses{f' at {levels} kV' * bool(levels)}; {facts['branches']} branches",
        f"  open ties: {_some(facts['ties']) or 'none'}",
        f"  {facts['contingencies']} contingencies: {kinds}",
        "",
    ]
    for name, point in facts["scenarios"].items() or [("", facts)]:
        lines += _describe_point("Before any event" + f", in the scenario {name}" * bool(name), point)
    if len(zones := facts["zones"]) > 1:
        rows = [
            {
                "load_kw": z["load_kw"],
                "buses": len(z["buses"]),
                "such as": _some(z["buses"][:3]),
                "microgrids": _some(z["microgrids"]),
                "switches": _some(z["switches"], 4),
            }
            for z in zones[:_LISTED]
        ]
        lines += ["Zones between switches" + f" (the {_LISTED} largest of {len(zones)})" * (len(zones) > _LISTED)]
        lines += [textwrap.indent(as_text(pd.DataFrame(rows)), "  ")]
    if facts["notes"]:
        lines += [
            "Notes",
            *(textwrap.fill(note, 110, initial_indent="  - ", subsequent_indent="    ") for note in facts["notes"]),
            "",
        ]
    return "\n".join(lines)
