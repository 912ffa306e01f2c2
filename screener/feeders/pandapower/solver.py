"""Running pandapower's own power flow on a network, to check the feeder that was made of it.

`pandapower.runpp` gets the network with its switches as the file has them and with its saved options, so nothing of
`conversion` plays a part. The constants in `idx_bus` and `idx_brch` are the columns of pandapower's solved case.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict, dataclass

import numpy as np
import pandapower
from pandapower.pypower import idx_brch, idx_bus

from screener.errors import InputError
from screener.feeders.balanced_check import MicrogridInjection, SolverFailedError, microgrid_injections
from screener.feeders.pandapower.buses import SAVED_INDEX, bus_names
from screener.feeders.pandapower.options import Options
from screener.feeders.pandapower.tables import BUS_COLUMNS, LOAD_SHARE_COLUMNS, Net, grid_buses, in_service
from screener.feeders.solver_check import SolverResult
from screener.grid.operating_point import OperatingPoint

_MAX_ITERATIONS = 30
_TOLERANCE_MVA = 1e-8  # on the power mismatch at any bus
_SECOND_TOLERANCE_MVA = 1e-6  # from our voltages, in case a tiny impedance put the first beyond the reach of rounding


@contextmanager
def pandapower_silenced() -> Iterator[None]:
    """Hide pandapower's warnings and log messages, whose advice is meant for people who call pandapower themselves."""
    logger = logging.getLogger("pandapower")
    level_before = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level_before)


def _scale_loads(net: Net, load_scale: float) -> None:
    """Multiply the loads, the motors and the constant-power parts of the Ward equivalents by `load_scale`."""
    for table in ("load", "asymmetric_load", "motor"):
        net[table]["scaling"] *= load_scale
    for table in ("ward", "xward"):
        net[table][["ps_mw", "qs_mvar"]] *= load_scale


def _add_bus_behind(net: Net, bus: int, impedance_pu: complex, base_mva: float) -> int:
    """Add a bus that an impedance joins to the given one, whose name it shares. Return its index."""
    new_bus: int = pandapower.create_bus(net, net.bus["vn_kv"][bus])
    net.bus.loc[new_bus, SAVED_INDEX] = net.bus[SAVED_INDEX][bus]
    pandapower.create_impedance(net, new_bus, bus, impedance_pu.real, impedance_pu.imag, sn_mva=base_mva)
    return new_bus


def _add_microgrid(net: Net, bus: int, injection: MicrogridInjection, base_mva: float) -> None:
    """Add a microgrid at the bus with this index."""
    if not injection.is_slack:
        # A static generator would be given the voltage dependence of the loads at its bus. A Ward equivalent's
        # admittance is not, and injects the microgrid's power at the voltage that we found.
        drawn_mva = -injection.power_pu * base_mva / abs(injection.bus_voltage_pu) ** 2
        pandapower.create_ward(net, bus, ps_mw=0.0, qs_mvar=0.0, pz_mw=drawn_mva.real, qz_mvar=drawn_mva.imag)
        return
    source_bus = bus
    if injection.coupling_pu != 0:
        source_bus = _add_bus_behind(net, bus, injection.coupling_pu, base_mva)
    phasor_pu = injection.source_voltage_pu
    pandapower.create_ext_grid(net, source_bus, vm_pu=abs(phasor_pu), va_degree=np.degrees(np.angle(phasor_pu)))


def _add_idle_bus(net: Net) -> None:
    """Hang a bus with nothing at it on a slack. If every live bus is a slack, pandapower drops their angles."""
    slack_bus = grid_buses(net)[0]
    _add_bus_behind(net, slack_bus, impedance_pu=1j, base_mva=net.sn_mva)


def _start_at(net: Net, point: OperatingPoint) -> dict[str, list[float]]:
    """Return the arguments of `runpp` that start Newton's method at our voltages, and at 1 pu where we have none."""
    our_voltages_pu = dict(zip(point.network.buses, point.voltages_pu, strict=False))
    start_pu = np.array([our_voltages_pu.get(bus, 0j) for bus in net.bus[SAVED_INDEX]])
    start_pu[start_pu == 0] = 1.0
    angles_deg = np.degrees(np.angle(start_pu))
    # A slack generator keeps the angle at which it starts, which must not be taken from us.
    angles_deg[net.bus.index.isin(grid_buses(net))] = 0.0
    return {"init_vm_pu": np.abs(start_pu).tolist(), "init_va_degree": angles_deg.tolist()}


def _drawn_mw(solved: Net) -> float:
    """Return what the supplied loads draw, less the generation that is not at the bus of a grid.

    pandapower's tables of results give each load its own dependence on voltage, which its power flow does not. So the
    demand is taken from the solved case.
    """
    buses = solved._ppc["bus"].real
    buses = buses[buses[:, idx_bus.BUS_TYPE] != idx_bus.NONE]
    voltage_pu = buses[:, idx_bus.VM]
    factors = 1 + buses[:, idx_bus.CID_P] * (voltage_pu - 1) + buses[:, idx_bus.CZD_P] * (voltage_pu**2 - 1)
    generation_mw = solved.res_gen["p_mw"][~solved.gen["bus"].isin(grid_buses(solved))].sum()
    return float(buses[:, idx_bus.PD] @ factors - generation_mw)


def _losses_mw(solved: Net, saved_net: Net) -> float:
    """Return the losses in the saved network's branches. One to a bus that is out of service counts as a shunt."""
    branches = solved._ppc["branch"].real
    losses_mw = np.nan_to_num(branches[:, idx_brch.PF] + branches[:, idx_brch.PT])
    dead_buses = solved.bus.index[~solved.bus["in_service"].astype(bool)]
    total_mw = 0.0
    for table, (first_row, end_row) in solved._pd2ppc_lookups["branch"].items():
        is_counted = np.ones(end_row - first_row, bool)
        if table in ("line", "trafo", "trafo3w"):
            is_dead_end = solved[table][list(BUS_COLUMNS[table])].isin(dead_buses).to_numpy()
            # Three-winding transformers have a row for each winding: all the first windings, then the second ones.
            is_counted = ~(is_dead_end.T.ravel() if table == "trafo3w" else is_dead_end.any(axis=1))
        elif table == "impedance":  # those that were added here come after the network's own
            is_counted[len(saved_net.impedance) :] = False
        total_mw += losses_mw[first_row:end_row][is_counted].sum()
    return float(total_mw)


@dataclass(frozen=True, eq=False)
class PandapowerSolver:
    """A `FormatSolver` for a pandapower network."""

    net: Net  # as its file gives it, after `buses.prepare_buses`; it is never changed
    options: Options
    name: str = "pandapower"

    def _run(self, point: OperatingPoint, load_scale: float, *, from_our_voltages: bool) -> Net:
        """Return a solved copy of the network, with the microgrids of `point` and the loads scaled."""
        net = deepcopy(self.net)
        _scale_loads(net, load_scale)
        if not self.options.calculate_voltage_angles:
            # This is all that the option does. Left on, it would also take away the angle of a microgrid as the slack.
            net.ext_grid["va_degree"] = 0.0
            net.trafo["shift_degree"] = 0.0
            net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 0.0
        index_of_bus = {name: index for index, name in bus_names(net).items()}
        for injection in microgrid_injections(point):
            _add_microgrid(net, index_of_bus[injection.bus], injection, point.network.base_mva)
        _add_idle_bus(net)

        net.user_pf_options = asdict(self.options) | {"calculate_voltage_angles": True}
        if not in_service(net.load)[LOAD_SHARE_COLUMNS].to_numpy().any():
            # With this option, pandapower's time grows with the square of the number of loads.
            net.user_pf_options["voltage_depend_loads"] = False
        tolerance_mva = _SECOND_TOLERANCE_MVA if from_our_voltages else _TOLERANCE_MVA
        start = _start_at(net, point) if from_our_voltages else {}
        # numba would take seconds to compile what then runs once. pandapower's `tolerance_mva` is really in per unit.
        pandapower.runpp(
            net,
            max_iteration=_MAX_ITERATIONS,
            tolerance_mva=tolerance_mva / net.sn_mva,
            numba=False,
            lightsim2grid=False,
            **start,
        )
        return net

    def _solved(self, point: OperatingPoint, load_scale: float, *, from_our_voltages: bool) -> Net:
        """Return the solved network, or raise `SolverFailedError`: pandapower can fail in any way."""
        try:
            with pandapower_silenced():
                return self._run(point, load_scale, from_our_voltages=from_our_voltages)
        except Exception as error:
            raise SolverFailedError(f"{type(error).__name__}: {error}") from error

    def solve(self, point: OperatingPoint, load_scale: float, *, from_our_voltages: bool) -> SolverResult:
        """Solve the network with the microgrids of `point`, and with its loads multiplied by `load_scale`."""
        network = point.network
        if not point.microgrids and not grid_buses(self.net):  # pandapower refuses a network in which all is dead
            return SolverResult(self.name, np.zeros(network.size, complex), load_kw=0.0, losses_kw=0.0)
        solved = self._solved(point, load_scale, from_our_voltages=from_our_voltages)
        results = solved.res_bus.loc[self.net.bus.index]
        phasors_pu = np.nan_to_num(results["vm_pu"] * np.exp(1j * np.radians(results["va_degree"])))  # NaN if dead
        phasor_of_bus = dict(zip(self.net.bus[SAVED_INDEX], phasors_pu, strict=True))
        voltages_pu = np.full(network.size, np.nan, complex)  # the inner buses of elements are not compared
        voltages_pu[: len(network.buses)] = [phasor_of_bus.get(bus, np.nan) for bus in network.buses]
        return SolverResult(
            self.name, voltages_pu, load_kw=1e3 * _drawn_mw(solved), losses_kw=1e3 * _losses_mw(solved, self.net)
        )

    def settled_net(self, point: OperatingPoint, load_scale: float) -> Net:
        """Return a copy of the network with the resistances and generation that `tdpf` and `distributed_slack` give."""
        try:
            solved = self._solved(point, load_scale, from_our_voltages=False)
        except SolverFailedError as error:
            option = "tdpf" if self.options.tdpf else "distributed_slack"
            raise InputError(f"pandapower cannot solve the feeder with its saved option {option}: {error}") from error
        net = deepcopy(self.net)
        if len(net.line) > 0:
            first_row, end_row = solved._pd2ppc_lookups["branch"]["line"]
            base_ohm = net.bus["vn_kv"][net.line["from_bus"]].to_numpy() ** 2 / net.sn_mva
            resistance_ohm = solved._ppc["branch"][first_row:end_row, idx_brch.BR_R].real * base_ohm
            solved_ohm_per_km = resistance_ohm * net.line["parallel"] / net.line["length_km"]
            net.line["r_ohm_per_km"] = solved_ohm_per_km.fillna(net.line["r_ohm_per_km"])
        if self.options.distributed_slack:
            net.gen["p_mw"] = solved.res_gen["p_mw"]
            net.gen["scaling"] = 1.0
            net.gen = net.gen.drop(columns=["min_p_mw", "max_p_mw"], errors="ignore")  # a share is not held to them
        return net
