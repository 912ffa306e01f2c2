"""A microgrid as the study describes it."""

from dataclasses import dataclass

import numpy as np

from screener.grid.network import Network, Port


@dataclass(frozen=True)
class Setpoint:
    """At most one of angle and P, and at most one of voltage and Q."""

    angle_rad: float | None = None
    p_pu: float | None = None
    voltage_pu: float | None = None
    q_pu: float | None = None


@dataclass(frozen=True)
class Microgrid:
    """A balanced voltage source under droop control, behind its coupling impedance."""

    name: str
    bus: str
    frequency_droop: bool
    m_active: float  # m_f under frequency droop, else m_a
    d_active: float  # d_f under frequency droop, else d_a
    voltage_droop: tuple[float, float] | None  # (m_v, d_v); None holds the magnitude
    setpoint: Setpoint
    coupling_pu: complex = 0j
    rating_pu: float | None = None
    boundary: tuple[str, ...] = ()

    def connect(self, network: Network, port: Port) -> Network:
        """The network with this microgrid at `port`, at a flat voltage."""
        phases = len(port.nodes)
        admittance = np.eye(phases, dtype=complex) / (phases * self.coupling_pu) if self.coupling_pu else None
        return network.with_terminal(self.name, self.bus, port, admittance, 1.0, is_grid=False)
