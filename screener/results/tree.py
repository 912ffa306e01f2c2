"""Records as trees of plain values: the one layout that the table and the journal share."""

from dataclasses import asdict, fields, replace
from typing import Any, TypeAlias

import numpy as np

from screener.certificate.lyapunov import (
    BoxCertificate,
    Certificate,
    CriticalCertificate,
    FunnelCertificate,
    Lyapunov,
    SectorCertificate,
)
from screener.dynamics.controls import Controls
from screener.dynamics.model import UNITS, Model
from screener.results.record import Row, StoredIsland, Verdict

# Values are text, numbers, arrays, lists of text, or further trees. A sequence is a tree keyed "0", "1", …
Tree: TypeAlias = dict[str, Any]

_FUNCTION = tuple(field.name for field in fields(Lyapunov))
_PROOFS: dict[str, type[Certificate]] = {
    "sector": SectorCertificate,
    "boxes": BoxCertificate,
    "critical": CriticalCertificate,
    "funnel": FunnelCertificate,
}


def proof_of(certificate: Certificate) -> str:
    """The name of its kind."""
    return next(proof for proof, kind in _PROOFS.items() if kind is type(certificate))


def _own_fields(kind: type[Certificate]) -> list[str]:
    return [field.name for field in fields(kind)[len(fields(Certificate)) :]]


def _value(tree: Tree, name: str, earlier: list[Certificate]) -> Any:
    """A certificate's entry, with the type that its name calls for."""
    if name == "core":
        return dict(enumerate(earlier))[tree[name]]
    if name in ("offset", "rest_level", "rest_decay"):
        return float(tree[name])
    return np.array(tree[name]).astype(np.int64 if name == "critical" else float, order="C", casting="safe")


def _numbered(trees: list[Tree]) -> Tree:
    return {str(index): tree for index, tree in enumerate(trees)}


def _in_order(tree: Tree) -> list[Tree]:
    return [tree[str(index)] for index in range(len(tree))]


def _floats(value: Any) -> Any:
    return np.array(value, dtype=float, order="C")


def _certificate_tree(certificate: Certificate, siblings: tuple[Certificate, ...]) -> Tree:
    tree = {name: getattr(certificate.function, name) for name in _FUNCTION}
    tree |= {"d_star": float(certificate.d_star), "lower": certificate.lower, "upper": certificate.upper}
    for name in _own_fields(type(certificate)):
        tree[name] = siblings.index(getattr(certificate, name)) if name == "core" else getattr(certificate, name)
    return tree | {"proof": proof_of(certificate)}


def _certificate(tree: Tree, earlier: list[Certificate]) -> Certificate:
    kind = _PROOFS[tree["proof"]]
    function = Lyapunov(**{name: _value(tree, name, earlier) for name in _FUNCTION})
    own = {name: _value(tree, name, earlier) for name in _own_fields(kind)}
    return kind(function, float(tree["d_star"]), _floats(tree["lower"]), _floats(tree["upper"]), **own)


def _model_tree(model: Model) -> Tree:
    return {
        **model.controls._asdict(),
        "admittance": model.admittance,
        "angle_rad": model.angle_rad,
        "voltage_pu": model.voltage_pu,
        "omega_rad_s": float(model.omega_rad_s),
        "power_pu": model.power_pu[: len(model.microgrids)],
        "residual": float(model.residual),
    }


def _model(microgrids: tuple[str, ...], tree: Tree) -> Model:
    gains = (np.array(tree[name], bool if name.endswith("_droop") else float) for name in Controls._fields)
    return Model(
        microgrids,
        Controls(*gains),
        np.array(tree["admittance"], dtype=complex, order="C"),
        _floats(tree["angle_rad"]),
        _floats(tree["voltage_pu"]),
        float(tree["omega_rad_s"]),
        float(tree["residual"]),
    )


def states_tree(model: Model) -> Tree:
    """How a reader turns measurements into states. All of it follows from the model."""
    return {
        "state_names": list(model.state_names),
        "state_references": list(model.reference_names),
        "state_units": [UNITS[quantity] for quantity in model.layout.quantity],
        "equilibrium": model.project(model.at_rest),
    }


def _island_tree(island: StoredIsland) -> Tree:
    tree = {
        "verdict": str(island.verdict),
        "detail": island.detail,
        "margin": island.margin,
        "microgrids": list(island.microgrids),
        "certificates": _numbered([_certificate_tree(c, island.certificates) for c in island.certificates]),
    }
    if island.model is None:
        return tree
    return (
        tree | states_tree(island.model) | {"model": _model_tree(island.model), "initial_state": island.initial_state}
    )


def _island(tree: Tree) -> StoredIsland:
    microgrids, certificates = tuple(tree["microgrids"]), list[Certificate]()
    for branch in _in_order(tree["certificates"]):
        certificates.append(_certificate(branch, certificates))
    model, state = (
        (_model(microgrids, tree["model"]), _floats(tree["initial_state"])) if "model" in tree else (None, None)
    )
    return StoredIsland(
        microgrids, Verdict(tree["verdict"]), tree["detail"], float(tree["margin"]), model, state, tuple(certificates)
    )


def islands_tree(islands: tuple[StoredIsland, ...]) -> Tree:
    """A contingency's islands."""
    return _numbered([_island_tree(island) for island in islands])


def islands_from(tree: Tree) -> tuple[StoredIsland, ...]:
    """The inverse of `islands_tree`."""
    return tuple(_island(branch) for branch in _in_order(tree))


def row_tree(row: Row) -> Tree:
    """A line of the summary."""
    return asdict(row) | {"verdict": str(row.verdict)}


def row_from(tree: Tree) -> Row:
    """The inverse of `row_tree`."""
    return replace(Row(**tree), verdict=Verdict(tree["verdict"]))
