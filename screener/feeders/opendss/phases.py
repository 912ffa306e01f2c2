"""Telling the phases of an OpenDSS circuit from its neutrals, by what they are connected to.

`circuit.Circuit` calls `find_phases` once. A node is one conductor of one bus. OpenDSS gives a node's number no
meaning: phases may be on nodes 11 to 13, and a neutral on node 1. Here a wire is a set of nodes that the conductors of
lines join, open or closed. A wire is a phase or a neutral all along, and the first rule that applies decides:

1. It is a phase if it leaves a phase terminal of a polyphase winding or source, or an end of a single-phase one that is
   live with respect to earth when the circuit has no load.
2. It is a neutral if it leaves a star point, a centre tap or an end that is not live, or if it is earthed.
3. Otherwise no source reaches it. It is a phase if a load takes it for one, or if it has a node numbered 1 to 3.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from screener.arrays import Bools, Complexes, Ints
from screener.feeders.opendss.elements import ElementReader, Primitive, class_of, numbers_in
from screener.feeders.opendss.sources import GridSource
from screener.feeders.opendss.supported_classes import TRANSFORMER_CLASSES
from screener.grid.graph import NO_PAIRS, components
from screener.grid.network import GROUND

USUAL_PHASE_NUMBERS = (1, 2, 3)

_LIVE_SHARE = 0.1  # of a winding's rated voltage; a neutral has next to none at no load
_SAME_PHASE_SHARE = 0.5  # two nodes are of one phase if they differ by less than this share of their voltage
_STAR_POINT_PHASES = 3  # a node to which this many phases return is a star point
_TIE_SIEMENS = 0.1  # enough to energise an unloaded section, and too little for two phases to short each other
_EARTHING_SIEMENS = 1e3  # for a conductor of a line that ends at earth
_NO_NODES = np.zeros(0, np.int64)
_RELATIVE_LEAKAGE = 1e-12  # from each wire to earth, so that one that floats has a voltage


class _Winding(NamedTuple):
    """One winding of a transformer, or a source."""

    nodes: Ints  # one for each phase, and then the star point or the other end
    rated_volts: float  # across it, if it has one phase
    centre_taps: Ints  # the nodes that the second and third windings of its transformer share


@dataclass(frozen=True, eq=False)
class Phases:
    """What each node of a circuit is. The arrays (nodes + 1,) end with an entry for GROUND, whose index is -1."""

    is_phase: Bools
    conductor: Ints  # a label that is equal for nodes of one wire, and of wires that a series element continues

    def joins_circuits(self, name: str, primitive: Primitive) -> bool:
        """Return whether an element that stays on one bus carries supply from some of its phase nodes to others."""
        if len(primitive.buses) == 1:  # a capacitor or reactor in delta
            return False
        start, end, *_ = primitive.nodes.reshape(len(primitive.buses), -1)
        if class_of(name) in TRANSFORMER_CLASSES:
            primary = set(start[self.is_phase[start]])
            secondary = set(end[self.is_phase[end]])
            return bool(primary) and bool(secondary) and primary.isdisjoint(secondary)
        return bool((self.is_phase[start] & (start != end) & (self.conductor[start] == self.conductor[end])).any())


def _conductor_ends(primitives: Sequence[Primitive]) -> Ints:
    """Return the two nodes (conductors, 2) of each conductor of these elements, which have two terminals."""
    return np.concatenate([NO_PAIRS, *(primitive.conductor_ends for primitive in primitives)])


def _windings(
    reader: ElementReader, transformers: Mapping[str, Primitive], sources: Sequence[GridSource]
) -> Iterator[_Winding]:
    """Yield every winding of the transformers, and then the sources."""
    engine = reader.engine
    for name, primitive in transformers.items():
        engine.Circuit.SetActiveElement(name)
        node_count = engine.CktElement.NumPhases() + 1
        terminals = primitive.nodes.reshape(len(primitive.buses), -1)
        centre_taps = np.intersect1d(terminals[1], terminals[2]) if len(terminals) > 2 else _NO_NODES
        for nodes, kv in zip(terminals, numbers_in(engine.Properties.Value("kvs")), strict=True):
            yield _Winding(nodes[:node_count], rated_volts=1e3 * kv, centre_taps=centre_taps)
    for source in sources:
        nodes = source.primitive.nodes[: len(source.volts) + 1]
        yield _Winding(nodes, rated_volts=abs(source.volts[0]), centre_taps=_NO_NODES)


def _no_load_volts(wire: Ints, matrices: Sequence[tuple[Ints, Complexes]], sources: Sequence[GridSource]) -> Complexes:
    """Return the voltages (nodes + 1,) with lines that have no impedance. `wire` (nodes + 1,) labels each node's wire.

    `matrices` has the nodes and the admittance matrix, in siemens, of every other element that counts.
    """
    size = wire.max() + 1
    amperes = np.zeros(size, complex)
    for source in sources:
        primitive = source.primitive
        np.add.at(amperes, wire[primitive.nodes], primitive.siemens[:, : len(source.volts)] @ source.volts)
    if not amperes.any():
        return np.zeros(len(wire), complex)

    matrices = [*matrices, *((source.primitive.nodes, source.primitive.siemens) for source in sources)]
    rows = np.concatenate([np.repeat(wire[nodes], len(nodes)) for nodes, _ in matrices])
    columns = np.concatenate([np.tile(wire[nodes], len(nodes)) for nodes, _ in matrices])
    values = np.concatenate([siemens.ravel() for _, siemens in matrices])
    matrix = sparse.coo_array((values, (rows, columns)), shape=(size, size)).tocsc()
    matrix += sparse.diags_array(_RELATIVE_LEAKAGE * (1e-3 + np.abs(matrix.diagonal())))

    is_free = np.arange(size) != wire[GROUND]
    volts = np.zeros(size, complex)
    # A few wires meet every transformer. Eliminating them last, with pivots on the diagonal, keeps the factors sparse.
    factors = splu(matrix[is_free][:, is_free].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    volts[is_free] = factors.solve(amperes[is_free])
    return volts[wire]


def _star_points(pairs: Ints, conductor: Ints) -> Ints:
    """Return the conductors to which three or more others return, by the phases (phases, 2) of loads and shunts."""
    returns = np.unique(conductor[pairs], axis=0)[:, 1]
    return np.flatnonzero(np.bincount(returns, minlength=1) >= _STAR_POINT_PHASES)


def find_phases(
    reader: ElementReader,
    passive: Mapping[str, Primitive],
    *,
    open_names: Collection[str],
    sources: Sequence[GridSource],
    load_nodes: Ints,
) -> Phases:
    """Decide which of the nodes that the reader has met are phases.

    `passive` has every passive element as it is when closed, and `open_names` those that are open. `load_nodes`
    (phases, 2) has the two nodes of each phase of each load and generator, with the phase conductor first.
    """
    size = len(reader.node_index) + 1  # the last stands for GROUND, and no edge joins it to another
    lines = {name: primitive for name, primitive in passive.items() if class_of(name) == "line"}
    line_ends = _conductor_ends([primitive for name, primitive in lines.items() if name not in open_names])
    tie_ends = _conductor_ends([primitive for name, primitive in lines.items() if name in open_names])
    transformers = {name: primitive for name, primitive in passive.items() if class_of(name) in TRANSFORMER_CLASSES}
    # A reactor or capacitor in delta has one terminal. It, and a capacitor bank to earth, only load the circuit.
    two_ended = {name: primitive for name, primitive in passive.items() if len(primitive.buses) == 2}
    reactors = [primitive for name, primitive in two_ended.items() if class_of(name) == "reactor"]
    capacitors = [primitive for name, primitive in two_ended.items() if class_of(name) == "capacitor"]
    series_capacitors = [primitive for primitive in capacitors if primitive.is_series]
    earthed_line_ends = line_ends[(line_ends == GROUND).any(axis=1)]

    two_port = np.array([[1, -1], [-1, 1]], complex)
    matrices = [(element.nodes, element.siemens) for element in (*transformers.values(), *reactors, *series_capacitors)]
    matrices += [(ends, _TIE_SIEMENS * two_port) for ends in tie_ends]
    matrices += [(ends, _EARTHING_SIEMENS * two_port) for ends in earthed_line_ends]
    volts = _no_load_volts(components(size, [line_ends]), matrices, sources)

    # A series reactor or capacitor continues a wire, unlike one that leads to a star point.
    through_ends = _conductor_ends([*reactors, *series_capacitors])
    start_volts, end_volts = volts[through_ends].T
    continues = np.abs(start_volts - end_volts) < _SAME_PHASE_SHARE * np.abs(start_volts)
    conductor = components(size, [line_ends, tie_ends, through_ends[continues]])

    is_live = np.zeros(size, bool)  # these three go by the label in `conductor`
    is_neutral = np.zeros(size, bool)
    looks_like_a_phase = np.zeros(size, bool)
    for nodes, rated_volts, centre_taps in _windings(reader, transformers, sources):
        phase_count = len(nodes) - 1
        if phase_count > 1:
            is_live[conductor[nodes[:-1]]] = True
            is_neutral[conductor[nodes[-1]]] |= phase_count >= _STAR_POINT_PHASES
        elif abs(volts[nodes[0]] - volts[nodes[1]]) > _LIVE_SHARE * rated_volts:  # it is energised
            # The centre tap of a secondary that floats has a stray voltage to earth.
            is_tap = (nodes[:, None] == centre_taps).any(axis=1)
            end_is_live = (np.abs(volts[nodes]) > _LIVE_SHARE * rated_volts) & ~is_tap
            is_live[conductor[nodes[end_is_live]]] = True
            is_neutral[conductor[nodes[~end_is_live]]] = True

    earthing_ends = _conductor_ends([primitive for primitive in reactors if len(primitive.nodes) == 2])
    is_neutral[conductor[earthing_ends[(earthing_ends == GROUND).any(axis=1)]]] = True
    is_neutral[conductor[earthed_line_ends]] = True
    is_neutral[_star_points(np.concatenate([load_nodes, _conductor_ends([*reactors, *capacitors])]), conductor)] = True

    has_a_usual_number = [number in USUAL_PHASE_NUMBERS for _, number in reader.node_index]
    looks_like_a_phase[conductor[np.flatnonzero(has_a_usual_number)]] = True
    looks_like_a_phase[conductor[load_nodes[:, 0]]] = True

    is_phase = (is_live | (looks_like_a_phase & ~is_neutral))[conductor]
    is_phase[GROUND] = False
    return Phases(is_phase=is_phase, conductor=conductor)
