"""What a study or a feeder holds, before any screening."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from screener.report.formats import as_text
from screener.study.study import Study


def facts_of(study: Study) -> dict[str, Any]:
    """Plain values, ready for JSON."""
    point, network = study.point, study.point.network
    voltages = np.abs(point.voltages_pu[:-1][network.is_phase & point.supplied])
    kilo = 1e3 * network.base_mva
    sources = [
        {
            "name": terminal.name,
            "bus": terminal.bus,
            "control": "grid" if terminal.is_grid else "frequency" if point.microgrids[k].frequency_droop else "angle",
            "angle_rad": float(point.flow.angle_rad[k]),
            "voltage_pu": float(point.flow.voltage_pu[k]),
            "p_pu": float(point.power_pu[k].real),
            "q_pu": float(point.power_pu[k].imag),
            "p_kw": float(point.power_pu[k].real * kilo),
            "q_kvar": float(point.power_pu[k].imag * kilo),
        }
        for k, terminal in enumerate(network.terminals)
    ]
    return {
        "name": study.name,
        "buses": len(network.buses),
        "branches": len(network.branches),
        "load_kw": round(float(network.loads.nominal_kw.sum()), 6),
        "losses_kw": point.losses_kw,
        "voltage_min_pu": float(min(voltages, default=0.0)),
        "voltage_max_pu": float(max(voltages, default=0.0)),
        "microgrids": len(point.microgrids),
        "contingencies": len(study.contingencies),
        "contingencies_by_kind": dict(Counter(event.kind for event in study.contingencies)),
        "contingency_ids": [event.id for event in study.contingencies],
        "ties": [branch.name for branch in network.branches if not branch.closed],
        "sources": sources,
    }


def describe(facts: dict[str, Any]) -> str:
    """The same for people."""
    kinds = ", ".join(f"{count} {kind}" for kind, count in facts["contingencies_by_kind"].items())
    lines = [
        facts["name"],
        f"  buses          {facts['buses']}",
        f"  branches       {facts['branches']}",
        f"  open ties      {', '.join(facts['ties']) or 'none'}",
        f"  load           {facts['load_kw']:.1f} kW",
        f"  losses         {facts['losses_kw']:.2f} kW",
        f"  voltages       {facts['voltage_min_pu']:.4f} to {facts['voltage_max_pu']:.4f} pu",
        f"  contingencies  {facts['contingencies']}: {kinds}",
        "",
        "Sources before any event:",
        as_text(pd.DataFrame(facts["sources"]).drop(columns=["p_pu", "q_pu"], errors="ignore")),
    ]
    return "\n".join(lines)
