"""Whatever breaks a certificate's conditions is a solution of one of its queries, so dReal cannot miss it."""

from dataclasses import replace

import numpy as np
import pytest
from box_problems import exact_value_and_rate
from released import released
from small_fields import ellipsoid, network
from systems import SMALL_KINDS, Kind, precise, random_model, value_and_rate

from screener.certificate.lyapunov import HEADROOM, BoxCertificate, CriticalCertificate, Lyapunov, SectorCertificate
from screener.prove.boxes import elimination
from screener.prove.field import field_of
from screener.prove.smt.obligations import obligations_of
from screener.prove.smt.terms import interpret

TWO_STATES = random_model(Kind("f", grid=True), np.random.default_rng(0))
FACES = ["0-lower", "0-upper", "1-lower", "1-upper"]


def queries_by_name(model, certificate):
    return {query.name: query for query in obligations_of(model, certificate).queries}


def terms_at(query, point):
    values = dict(zip(query.variables, point, strict=True))
    return pytest.approx([interpret(term, values) for term in query.terms], rel=1e-9, abs=1e-12)


def assert_on_faces(queries, name, lower, upper):
    for face in FACES:
        state = int(face[0])
        ends = np.array([lower, upper])
        ends[:, state] = ends[int(face.endswith("upper")), state]
        np.testing.assert_array_equal([queries[f"{name}-{face}"].lower, queries[f"{name}-{face}"].upper], ends)


def test_a_level_sets_queries_are_its_conditions_on_its_domain():
    function = network(2, np.eye(2), units=[(0.5, [1, -1], 0.2)])
    certificate = BoxCertificate(function, 3.0, np.array([-1.0, -2]), np.array([3.0, 4]), ellipsoid(np.eye(2), 0.5))
    queries = queries_by_name(TWO_STATES, certificate)
    point = [0.7, -0.4]
    value, rate = value_and_rate(TWO_STATES, function, point)
    below_and_outside = [float(3.0 * HEADROOM - value), 0.65 - 0.5]
    assert [*below_and_outside, float(rate)] == terms_at(queries["decrease"], point)
    assert all(below_and_outside == terms_at(queries[f"face-{face}"], point) for face in FACES)
    assert (queries["decrease"].lower.tolist(), queries["decrease"].upper.tolist()) == ([-1, -2], [3, 4])
    assert_on_faces(queries, "face", certificate.lower, certificate.upper)


def test_a_critical_certificates_queries_are_its_conditions_in_two_dimensions():
    model, certificate = released(CriticalCertificate)
    critical = certificate.critical
    field = field_of(model)
    problem = elimination.critical_problem(field, certificate)
    arrays = problem.function
    function = Lyapunov.of_network(arrays.quadratic, arrays.linear, arrays.weights, arrays.bias, arrays.output)
    point = np.array([0.7, -0.4])
    own_field = elimination._critical_field(field, critical)
    value, rate = map(float, exact_value_and_rate(own_field, function, precise(point), problem.schur_factor))
    below = certificate.d_star * HEADROOM - value
    not_near = point @ problem.core_matrix @ point - problem.core_level
    queries = queries_by_name(model, certificate)
    assert [below, not_near, rate] == terms_at(queries["decrease"], point)
    assert [below, -not_near, rate - problem.core_rate] == terms_at(queries["near"], point)
    assert [problem.floor - value] == terms_at(queries["floor"], point)
    assert [below] == terms_at(queries["face-0-lower"], point)
    assert_on_faces(queries, "face", certificate.lower[critical], certificate.upper[critical])


def test_a_failed_elimination_is_exported_as_a_query_that_has_a_solution():
    model, certificate = released(CriticalCertificate)
    (query,) = obligations_of(model, replace(certificate, rest_decay=100.0)).queries
    assert query.least_term(query.lower) > 0


def test_an_ellipsoid_must_lie_in_its_box_and_be_positive():
    queries = queries_by_name(TWO_STATES, ellipsoid(np.diag([1.0, -1.0]), 1.0))
    for face in FACES:
        leaves_box = queries[f"face-{face}"]
        not_positive = queries[f"positive-{face}"]
        along_negative_axis = face.startswith("1")
        assert (leaves_box.least_term((leaves_box.lower + leaves_box.upper) / 2) > 0) == along_negative_axis
        assert (not_positive.least_term((not_positive.lower + not_positive.upper) / 2) > 0) == along_negative_axis


def test_an_ellipsoids_box_keeps_its_voltages_positive():
    model = random_model(Kind("a", grid=True, voltage=True), np.random.default_rng(0))
    assert queries_by_name(model, ellipsoid(np.eye(2), 9.0))["face-1-lower"].lower[1] > -model.voltage_pu[0]


def slopes_at(model, state):
    """sin(z)/z and (1 − cos z)/z of each pair of terminals, in turn."""
    angle = np.append(state, 0)[model.layout.index[0]]
    z = np.array([angle[k] - angle[j] for k in range(len(model.microgrids)) for j in range(k + 1, len(angle))])
    return np.column_stack([np.sinc(z / np.pi), 2 * np.sin(z / 2) ** 2 / z]).ravel()


@pytest.mark.parametrize("kind", SMALL_KINDS[:9], ids=str)
def test_an_ellipsoids_queries_leave_no_gap(kind):
    """With a quadratic that is no Lyapunov function, each rising point must fall in a query that it satisfies."""
    rng = np.random.default_rng(2)
    model = random_model(kind, rng)
    n = model.state_count
    extent = np.full(n, 0.5)
    root = rng.normal(size=(n, n))
    function = Lyapunov.of_quadratic(root @ root.T + 0.01 * np.eye(n))
    queries = obligations_of(model, SectorCertificate(function, 1e3, -extent, extent, np.ones(1))).queries
    slabs = [query for query in queries if query.name.startswith("decrease")]
    near_origin = [query for query in queries if query.name.startswith("origin")]
    inner = np.array([query.lower[k] for k, query in enumerate(slabs[1::2])])
    scattered = rng.uniform(-1, 1, (40, n)) * extent * rng.choice([1, 0.1, 0.01], (40, 1))
    inner_corners = inner * rng.uniform(0.999, 1, (10, n)) * rng.choice([-1, 1], (10, n))
    for state in np.vstack([scattered, inner_corners]):
        _, rate = value_and_rate(model, function, state)
        r = np.abs(state / inner).max()
        if r > 1:
            holding = [slab for slab in slabs if ((slab.lower <= state) & (state <= slab.upper)).all()]
            assert (holding[0].least_term(state) > 0) == (rate > 0)
        else:
            point = np.concatenate([state / inner / r, [r], slopes_at(model, state)])
            holding = [face for face in near_origin if ((face.lower <= point) & (point <= face.upper)).all()]
            scale = r**2 * (inner @ np.abs(function.quadratic) @ inner)
            assert holding[0].least_term(point) == pytest.approx(float(rate) / scale)
