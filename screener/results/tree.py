"""Converting a contingency's result to and from a *tree*: a nested dictionary of plain values.

The journal stores trees as JSON and the table stores them as HDF5, so this module alone decides the layout of both.
Every key here is a stored name, described in `results_schema/table.json`. A function `x_tree` turns an object into its
tree, and `x_from` turns the tree back into the object.

A result is a summary *row* and the *islands* that hold a microgrid after the event. An island has a *model* (its
reduced network, droop gains and equilibrium) and *certificates*. A certificate is a Lyapunov function V with a level
`d_star` and a box from `lower` to `upper`: every state in the box with V < d_star is proved to return to equilibrium.
"""

from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np

from screener.arrays import Floats
from screener.certificate.lyapunov import (
    BoxCertificate,
    Certificate,
    CriticalCertificate,
    FunnelCertificate,
    LocalCertificate,
    Lyapunov,
    SectorCertificate,
)
from screener.dynamics.controls import Controls, Limiters
from screener.dynamics.model import UNITS, Model
from screener.results.record import Row, StoredIsland, Verdict

# Values are text, numbers, arrays, lists of text, or further trees. A sequence of trees is a tree keyed "0", "1", …
Tree: TypeAlias = dict[str, Any]

_ROW_FIELDS = tuple(field.name for field in fields(Row))

# The weights of a Lyapunov function, each of which is stored under its field's name.
_FUNCTION_FIELDS = tuple(field.name for field in fields(Lyapunov))

# The class of certificate for each value of the stored entry `proof`, which says how the region was proved.
_CERTIFICATE_CLASSES: dict[str, type[Certificate]] = {
    "sector": SectorCertificate,
    "boxes": BoxCertificate,
    "critical": CriticalCertificate,
    "local": LocalCertificate,
    "funnel": FunnelCertificate,
}
_PROOF_NAMES = {certificate_class: proof for proof, certificate_class in _CERTIFICATE_CLASSES.items()}


def row_tree(row: Row) -> Tree:
    """Return a summary row as a dictionary of its fields, with the verdict as plain text."""
    return {name: getattr(row, name) for name in _ROW_FIELDS} | {"verdict": str(row.verdict)}


def row_from(tree: Tree) -> Row:
    """Rebuild a summary row from its tree."""
    cells: Tree = tree | {"verdict": Verdict(tree["verdict"])}
    return Row(**cells)


def islands_tree(islands: tuple[StoredIsland, ...]) -> Tree:
    """Return the tree of a contingency's islands."""
    return _sequence_tree([_island_tree(island) for island in islands])


def islands_from(tree: Tree) -> tuple[StoredIsland, ...]:
    """Rebuild a contingency's islands from their tree."""
    return tuple(_island_from(island_tree) for island_tree in _sequence_from(tree))


def states_tree(model: Model) -> Tree:
    """Return the entries with which an outside reader turns measurements into an island's states.

    State i is measured[state_names[i]] − measured[state_references[i]] − equilibrium[i]. A state without a reference
    angle has the reference "", which reads as zero. All these entries follow from the model, so `islands_from` does not
    read them back, and `screener verify` checks that they agree with the model.
    """
    return {
        "state_names": list(model.state_names),
        "state_references": list(model.reference_names),
        # `layout.quantity` (n,) says whether each state is an angle, an ω or a voltage magnitude.
        "state_units": [UNITS[quantity] for quantity in model.layout.quantity],
        "equilibrium": model.project(model.equilibrium_measurement),  # (n,): each value minus its reference angle
    }


def proof_name(certificate: Certificate) -> str:
    """Return the stored name of the way in which a certificate is proved: sector, boxes, critical, local or funnel."""
    return _PROOF_NAMES[type(certificate)]


def _island_tree(island: StoredIsland) -> Tree:
    """Return one island's tree. An island without an equilibrium has no model, and so no states."""
    certificate_trees = [_certificate_tree(certificate, island.certificates) for certificate in island.certificates]
    tree = {
        "verdict": str(island.verdict),
        "detail": island.detail,
        "margin": island.margin,
        "microgrids": list(island.microgrids),
        "certificates": _sequence_tree(certificate_trees),
    }
    if island.model is not None:
        tree.update(states_tree(island.model))
        tree["model"] = _model_tree(island.model)
        tree["initial_state"] = island.initial_state
    return tree


def _island_from(tree: Tree) -> StoredIsland:
    """Rebuild one island from its tree."""
    microgrids = tuple(tree["microgrids"])
    certificates: list[Certificate] = []
    for certificate_tree in _sequence_from(tree["certificates"]):
        certificates.append(_certificate_from(certificate_tree, earlier=certificates))
    model = None
    initial_state = None
    if "model" in tree:
        model = _model_from(tree["model"], microgrids)
        initial_state = _float_array(tree["initial_state"])
    return StoredIsland(
        microgrids=microgrids,
        verdict=Verdict(tree["verdict"]),
        detail=tree["detail"],
        margin=float(tree["margin"]),
        model=model,
        initial_state=initial_state,
        certificates=tuple(certificates),
    )


def _model_tree(model: Model) -> Tree:
    """Return a model's tree. `power_pu` follows from the other entries, and is stored only for outside readers."""
    tree = {
        **model.controls._asdict(),  # each microgrid's gains, and the kinds of droop that it has
        "admittance": model.admittance,
        "angle_rad": model.angle_rad,
        "voltage_pu": model.voltage_pu,
        "omega_rad_s": float(model.omega_rad_s),
        "power_pu": model.power_pu[: len(model.microgrids)],  # the microgrids' P + jQ; the stiff grids come after them
        "residual": float(model.residual),  # the largest mismatch left by the equilibrium's power flow, in pu or rad
    }
    if model.limiters is not None:
        tree["current_limit_pu"] = model.limiters.limit_pu
        tree["coupling_pu"] = model.limiters.coupling_pu
    if model.limited_voltage_pu is not None:
        tree["limited_voltage_pu"] = model.limited_voltage_pu
    return tree


def _model_from(tree: Tree, microgrids: tuple[str, ...]) -> Model:
    """Rebuild the model of the island with these microgrids from its tree."""
    controls = {}
    for name in Controls._fields:
        is_flag = name.endswith("_droop")  # says which microgrids have that droop; the other fields are gains
        controls[name] = np.array(tree[name], dtype=bool if is_flag else float)
    limiters = None
    if "current_limit_pu" in tree or "coupling_pu" in tree:
        # A missing one becomes an empty array, which makes the model malformed and not ideal.
        coupling_pu = np.array(tree.get("coupling_pu", ()), dtype=complex)
        limiters = Limiters(_float_array(tree.get("current_limit_pu", ())), coupling_pu)
    limited_voltage_pu = None
    if "limited_voltage_pu" in tree:
        limited_voltage_pu = np.array(tree["limited_voltage_pu"], dtype=complex)
    return Model(
        microgrids=microgrids,
        controls=Controls(**controls),
        admittance=np.array(tree["admittance"], dtype=complex, order="C"),
        angle_rad=_float_array(tree["angle_rad"]),
        voltage_pu=_float_array(tree["voltage_pu"]),
        omega_rad_s=float(tree["omega_rad_s"]),
        residual=float(tree["residual"]),
        limiters=limiters,
        limited_voltage_pu=limited_voltage_pu,
    )


def _certificate_tree(certificate: Certificate, island_certificates: tuple[Certificate, ...]) -> Tree:
    """Return one certificate's tree.

    Some regions are proved to flow into a smaller one, their `core`. That is another of `island_certificates`, so only
    its position among them is stored.
    """
    tree = {name: getattr(certificate.function, name) for name in _FUNCTION_FIELDS}
    tree["d_star"] = float(certificate.d_star)
    tree["lower"] = certificate.lower
    tree["upper"] = certificate.upper
    for name in _proof_fields(type(certificate)):
        value = getattr(certificate, name)
        if name == "core":
            value = island_certificates.index(value)
        tree[name] = value
    tree["proof"] = proof_name(certificate)
    return tree


def _certificate_from(tree: Tree, earlier: list[Certificate]) -> Certificate:
    """Rebuild one certificate from its tree. Its core, if it has one, is among the island's `earlier` certificates."""
    certificate_class = _CERTIFICATE_CLASSES[tree["proof"]]
    weights = {name: _certificate_field(tree, name, earlier) for name in _FUNCTION_FIELDS}
    proof_data = {name: _certificate_field(tree, name, earlier) for name in _proof_fields(certificate_class)}
    return certificate_class(
        function=Lyapunov(**weights),
        d_star=float(tree["d_star"]),
        lower=_float_array(tree["lower"]),
        upper=_float_array(tree["upper"]),
        **proof_data,
    )


def _proof_fields(certificate_class: type[Certificate]) -> list[str]:
    """Return the names of the fields that a class of certificate adds, for its proof, to those that all have."""
    common_count = len(fields(Certificate))  # a dataclass lists the fields that it inherits first
    return [field.name for field in fields(certificate_class)[common_count:]]


def _certificate_field(tree: Tree, name: str, earlier: list[Certificate]) -> Any:
    """Return the entry `name` of a certificate's tree, converted to the type of the field with that name.

    The file may be damaged, so nothing is converted with a loss: a complex weight or a fractional index raises.
    """
    value = tree[name]
    if name == "core":
        if value not in range(len(earlier)):
            raise ValueError(f"a certificate's core is {value}, which is not an earlier certificate")
        return earlier[int(value)]
    if name in ("offset", "rest_level", "rest_decay"):  # the fields that are single numbers
        return float(value)
    dtype = np.int64 if name == "critical" else float  # `critical` lists the positions of states
    return np.array(value).astype(dtype, order="C", casting="safe")


def _sequence_tree(trees: list[Tree]) -> Tree:
    """Return a list of trees as one tree, keyed "0", "1", …"""
    return {str(index): tree for index, tree in enumerate(trees)}


def _sequence_from(tree: Tree) -> list[Tree]:
    """Return the members of a tree that is keyed "0", "1", …, in that order."""
    return [tree[str(index)] for index in range(len(tree))]


def _float_array(value: Any) -> Floats:
    """Return a copy in doubles, in the row-major order that the compiled provers need."""
    return np.array(value, dtype=float, order="C")
