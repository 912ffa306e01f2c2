"""What each level of effort spends. Budgets count steps and boxes, so no result depends on the machine's load."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """One level of effort."""

    name: str
    ellipsoid_steps: int
    box_states: int  # the most states for which a quadratic's level is raised by branch and bound
    network_states: int  # the most for which a network is learned
    width: float  # scales the hidden units, the samples and the roughness allowed
    room: float  # scales the domain of a network on few states
    rounds: int
    repairs: int  # retrainings after a proof that fell short
    seeds: int
    boxes: int  # for one proof
    funnels: int  # attempts along one fault-on trajectory


EFFORTS = {
    effort.name: effort
    for effort in (
        Effort("quick", 180, 5, 4, width=0.7, room=1, rounds=5, repairs=1, seeds=1, boxes=1_000_000, funnels=12),
        Effort("standard", 360, 6, 5, width=1.0, room=1.3, rounds=10, repairs=3, seeds=2, boxes=4_000_000, funnels=40),
        Effort(
            "thorough", 1800, 7, 6, width=2.5, room=1.6, rounds=40, repairs=6, seeds=3, boxes=20_000_000, funnels=200
        ),
    )
}
