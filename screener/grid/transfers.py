"""Outages followed by the closing of a tie that restores supply."""

from screener.arrays import Ints
from screener.grid.contingencies import Contingency
from screener.grid.network import Network
from screener.grid.topology import Topology, Wiring


def _parts(topology: Topology) -> Ints:
    """A label for each node, equal for those that are joined or that both have a grid."""
    label = topology.conductors.copy()
    label[topology.reached_from(topology.ports(grids=True))] = -1
    return label


def enumerate_transfers(network: Network) -> list[Contingency]:
    """Each outage with each tie that rejoins something which the outage has cut off, if only one phase of it."""
    wiring, transfers = Wiring(network), []
    before = _parts(wiring.intact)
    ties = [
        (branch.name, branch.element.paths[:, 0], branch.element.paths[:, 1])
        for branch in network.branches
        if not branch.closed
    ]
    for branch in network.branches if ties else ():
        after = _parts(wiring.switch(Contingency("", "", open=(branch.name,))))
        transfers += [
            Contingency(f"transfer:{branch.name}+{tie}", "transfer", open=(branch.name,), close=(tie,))
            for tie, start, end in ties
            if ((before[start] == before[end]) & (after[start] != after[end])).any()
        ]
    return transfers
