"""The prover's numbers that the learner needs, as plain arrays.

A candidate is most likely to be proved if it was optimised for exactly the inequality that the prover will check. The
learner cannot call the prover, so `screening.coefficients` fills these classes with copies of the prover's numbers.
Where the prover has an interval, the copy is its midpoint.

The state x (n,) is an island's deviation from its equilibrium. Index n stands for a state that does not exist, such
as a stiff grid's angle, and its deviation is always zero.
"""

from dataclasses import dataclass

from screener.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ChannelCoefficients:
    """An island's dynamics in the form ẋ = Lx + Σ slope·column·(x[plus] − x[minus]).

    Each term of the sum is a *channel*: one nonlinear term, written as a linear one whose slope depends on the state.
    The channels come in this order: one for the sine of each angle difference, one for its cosine, those of voltage
    magnitudes, and the critical ones. The last exist only if one *critical* angle is treated exactly, and stand for the
    effect of the other states on that angle's couplings.
    """

    linear: Floats  # (n, n): L
    plus: Ints  # (channels,): positions among the states, as are all the integers here
    minus: Ints  # (channels,)
    rows: Ints  # (channels, 2 or 4): the states whose rates a channel enters; 4 if any microgrid has voltage droop
    column: Floats  # (channels, 2 or 4): its gain into each of those rates
    angle_voltage_states: Ints  # (angle differences, 2): the states of the magnitudes at the two ends of each
    magnitude_partners: Ints  # for each channel of a magnitude, the state of the other magnitude, which is in its slope
    critical_partners: Ints  # likewise for each critical channel; n if its input is an angle
    is_voltage: Bools  # (n,): which states are magnitudes
    nominal_pu: Floats  # (n,): a magnitude's value at the equilibrium; one for any other state

    @property
    def states(self) -> int:
        """The number of states, n."""
        return len(self.linear)


@dataclass(frozen=True, eq=False)
class CriticalCoefficients:
    """An island's dynamics with one *critical* microgrid singled out. Its states c are its angle δ, then any ω."""

    channels: ChannelCoefficients  # with δ as the critical angle
    forcing: Floats  # (n, len(c) + 2): gives all the rates from (c, sin δ, 1 − cos δ) while the other states are zero


@dataclass(frozen=True, eq=False)
class SchurFactor:
    """The matrix R that bounds what the other states can add to V̇, when a network N covers one microgrid's states c.

    They add at most the *Schur term* |Rψ|², where ψ = (∇N, c, sin δ, 1 − cos δ) and δ is the microgrid's angle. So N
    has to fall faster than that along the microgrid's own motion.
    """

    matrix: Floats  # (2·len(c) + 2, 2·len(c) + 2)


@dataclass(frozen=True, eq=False)
class StateScale:
    """The factors that make an island's states comparable, so that distances between states can be measured."""

    factors: Floats  # (n,): turn each ω into the swing of angle that it is worth; 1 for the other states
