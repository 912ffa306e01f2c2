"""Describe a study, or a bare feeder, before any screening, for `screener inspect`.

`study_facts` gathers the network's size, the settings, the pre-event power flow and the contingencies. The facts are
dictionaries and lists of plain values, because they are the command's JSON output. `describe` turns them into its text
output.

A *source* here is a microgrid or a grid connection. A *zone* is a group of buses that stays connected when every switch
is open. A *tie* is a normally open branch.
"""

import textwrap
from collections import Counter
from dataclasses import fields
from typing import Any

import pandas as pd

from screener.grid.branch_loading import unrated_branches
from screener.grid.limits import Limits
from screener.grid.microgrid import Microgrid
from screener.grid.operating_point import OperatingPoint
from screener.grid.service_voltages import pre_event_voltages
from screener.grid.topology import unsupplied_kw
from screener.grid.zones import BusGraph
from screener.reports.tables.formats import as_text
from screener.reports.tables.settings import microgrid_settings, plain_number, settings_frame
from screener.study.study import Study
from screener.study.units import Bases
from screener.text import first_few

_MOST_LISTED = 12  # the names or zones that the text lists before it cuts a list short
_NOTE_WIDTH = 110  # the characters in a line of a note
_SOURCE_COLUMNS = ["name", "bus", "control", "angle_rad", "voltage_pu", "p_kw", "q_kvar", "loading"]  # in the text
_RATED_BY_LIMIT = {"loading": "a microgrid's rating", "branch_loading": "a line's or transformer's rating"}


def _control_name(microgrid: Microgrid | None) -> str:
    """Return the kind of droop control that a microgrid has. None stands for a grid connection."""
    if microgrid is None:
        return "grid"
    return "frequency" if microgrid.frequency_droop else "angle"


def _source_facts(point: OperatingPoint) -> list[dict[str, Any]]:
    """Return each source's voltage and power before any event, and its loading as a share of its rating, if any."""
    base_kva = 1e3 * point.network.base_mva
    sources = []
    # The microgrids are the first terminals, so k also indexes them. `flow` and `power_pu` go by terminal too.
    for k, terminal in enumerate(point.network.terminals):
        microgrid = None if terminal.is_grid else point.microgrids[k]
        power_pu = complex(point.power_pu[k])
        loading = None
        if microgrid is not None and microgrid.rating_pu:
            loading = abs(power_pu) / microgrid.rating_pu
        sources.append(
            {
                "name": terminal.name,
                "bus": terminal.bus,
                "control": _control_name(microgrid),
                "angle_rad": float(point.flow.angle_rad[k]),
                "voltage_pu": float(point.flow.voltage_pu[k]),
                "p_pu": power_pu.real,
                "q_pu": power_pu.imag,
                "p_kw": power_pu.real * base_kva,
                "q_kvar": power_pu.imag * base_kva,
                "loading": loading,
            }
        )
    return sources


def _power_flow_facts(point: OperatingPoint) -> dict[str, Any]:
    """Return the load, losses, voltage range and sources of one pre-event power flow."""
    magnitudes_pu = pre_event_voltages(point).magnitudes_pu
    return {
        "load_kw": round(float(point.network.loads.nominal_kw.sum()), 6),
        "unsupplied_kw": unsupplied_kw(point.wiring.intact),
        "losses_kw": point.losses_kw,
        "voltage_min_pu": float(min(magnitudes_pu, default=0.0)),
        "voltage_max_pu": float(max(magnitudes_pu, default=0.0)),
        "sources": _source_facts(point),
    }


def _zone_facts(point: OperatingPoint) -> list[dict[str, Any]]:
    """Return each zone's buses, load and microgrids, and the switches around it. The largest load comes first."""
    graph = BusGraph(point.network)
    zones = []
    for zone in graph.zones(graph.switches):
        buses = [point.network.buses[index] for index in zone.buses]
        names = [microgrid.name for microgrid in point.microgrids if microgrid.bus in buses]
        zones.append({"buses": buses, "load_kw": zone.load_kw, "microgrids": names, "switches": list(zone.boundary)})
    return zones


def study_facts(study: Study) -> dict[str, Any]:
    """Return the facts of a study as plain values, ready for JSON.

    The power flow at the top level is that of the first scenario. `scenarios` has the power flow of each scenario by
    name, and is empty for a study that has none.
    """
    network = study.point.network
    voltage_levels_kv = {float(f"{kv:.4g}") for kv in network.bus_kv if kv}  # to four digits; zero means unknown
    bases = Bases(network.base_mva, study.frequency_hz)
    return {
        "name": study.name,
        "buses": len(network.buses),
        "branches": len(network.branches),
        "microgrids": len(study.point.microgrids),
        "contingencies": len(study.contingencies),
        "contingencies_by_kind": dict(Counter(event.kind for event in study.contingencies)),
        **_power_flow_facts(study.point),
        # A study without scenarios has one operating point, whose name is "".
        "scenarios": {name: _power_flow_facts(point) for name, point in study.points.items() if name},
        "voltage_levels_kv": sorted(voltage_levels_kv, reverse=True),
        "ties": [branch.name for branch in network.branches if not branch.closed],
        "zones": _zone_facts(study.point),
        "notes": list(study.notes),
        "contingency_ids": [event.id for event in study.contingencies],
        "base_mva": bases.mva,
        "frequency_hz": bases.frequency_hz,
        "microgrid_settings": [microgrid_settings(microgrid, bases) for microgrid in study.point.microgrids],
        "limits": {field.name: getattr(study.limits, field.name) for field in fields(Limits)},
        "unrated_branches": len(unrated_branches(network)),
    }


def _indented_table(frame: pd.DataFrame) -> str:
    """Return the frame as indented, aligned text. Its last newline leaves an empty line after the section."""
    return textwrap.indent(as_text(frame), "  ")


def _overview_lines(facts: dict[str, Any]) -> list[str]:
    """Return the text's first section: the study's name, the size of its network, and its contingencies."""
    buses = f"{facts['buses']} buses"
    if facts["voltage_levels_kv"]:
        levels = ", ".join(f"{kv:g}" for kv in facts["voltage_levels_kv"])
        buses += f" at {levels} kV"
    branches = f"{facts['branches']} branches"
    if facts["unrated_branches"]:
        branches += f", {facts['unrated_branches']} of them with no rating to check their loading against"
    kinds = ", ".join(f"{count} {kind}" for kind, count in facts["contingencies_by_kind"].items())
    return [
        facts["name"],
        f"  {buses}; {plain_number(facts['frequency_hz'])} Hz",
        f"  {branches}",
        f"  open ties: {first_few(facts['ties'], _MOST_LISTED) or 'none'}",
        f"  {facts['contingencies']} contingencies: {kinds}",
        "",
    ]


def _settings_lines(facts: dict[str, Any]) -> list[str]:
    """Return the section on the microgrids' settings, under the keys that a study gives them by."""
    title = "Microgrids"
    if any(settings["rating_kva"] is None for settings in facts["microgrid_settings"]):
        title += f" (gains without a rating are in per unit on {plain_number(facts['base_mva'])} MVA)"
    return [title, _indented_table(settings_frame(facts["microgrid_settings"]))]


def _limit_lines(limits: dict[str, float]) -> list[str]:
    """Return the section on the limits. A loading is also given in percent."""
    width = max(len(key) for key in limits)
    lines = ["Limits of a steady state"]
    for key, value in limits.items():
        line = f"  {key:<{width}}  {plain_number(value)}"
        if key in _RATED_BY_LIMIT:
            line += f" ({plain_number(100 * value)} % of {_RATED_BY_LIMIT[key]})"
        lines.append(line)
    return [*lines, ""]


def _power_flow_lines(title: str, flow: dict[str, Any]) -> list[str]:
    """Return the section on one power flow, whose facts have the keys that `_power_flow_facts` gives."""
    load = f"load {flow['load_kw']:.1f} kW"
    if flow["unsupplied_kw"]:
        load += f", of which {flow['unsupplied_kw']:.1f} kW has no source"
    losses = f"losses {flow['losses_kw']:.2f} kW"
    voltages = f"voltages {flow['voltage_min_pu']:.4f} to {flow['voltage_max_pu']:.4f} pu"
    sources = pd.DataFrame(flow["sources"], columns=_SOURCE_COLUMNS)
    sources = sources.astype({"loading": float})  # None becomes NaN, which prints as a blank
    return [title, f"  {load}; {losses}; {voltages}", _indented_table(sources)]


def _zone_lines(zones: list[dict[str, Any]]) -> list[str]:
    """Return the section on the zones with the largest loads."""
    title = "Zones between switches"
    if len(zones) > _MOST_LISTED:
        title += f" (the {_MOST_LISTED} largest of {len(zones)})"
    rows = [
        {
            "load_kw": zone["load_kw"],
            "buses": len(zone["buses"]),
            "such as": ", ".join(zone["buses"][:3]),
            "microgrids": first_few(zone["microgrids"], _MOST_LISTED),
            "switches": first_few(zone["switches"], most=4),
        }
        for zone in zones[:_MOST_LISTED]
    ]
    return [title, _indented_table(pd.DataFrame(rows))]


def _note_lines(notes: list[str]) -> list[str]:
    """Return the section with the notes on how the feeder file was read."""
    bullets = [textwrap.fill(note, _NOTE_WIDTH, initial_indent="  - ", subsequent_indent="    ") for note in notes]
    return ["Notes", *bullets, ""]


def describe(facts: dict[str, Any]) -> str:
    """Return the facts from `study_facts` as text for people. Long lists are cut short."""
    lines = _overview_lines(facts)
    if facts["microgrid_settings"]:
        lines += _settings_lines(facts)
    lines += _limit_lines(facts["limits"])
    if facts["scenarios"]:
        for name, flow in facts["scenarios"].items():
            lines += _power_flow_lines(f"Before any event, in the scenario {name}", flow)
    else:
        lines += _power_flow_lines("Before any event", facts)
    if len(facts["zones"]) > 1:
        lines += _zone_lines(facts["zones"])
    if facts["notes"]:
        lines += _note_lines(facts["notes"])
    return "\n".join(lines)
