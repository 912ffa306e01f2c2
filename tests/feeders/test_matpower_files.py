"""Tests of the MATPOWER reader: what a small case of our own loads as, and how its MATLAB text is evaluated."""

import math
import random

import numpy as np
import pytest

from screener import InputError, inspect
from screener.feeders.matpower.statements import evaluate
from screener.feeders.matpower.tokens import MatlabError

# Three buses, two parallel branches and a tie. It is written in kW and ohms, which its last statements convert, and it
# uses as many of MATLAB's forms as it can. It has 24 lines, so a statement that a test adds is on line 25.
CASE = """function mpc = tiny
mpc.version = '2';  % it's format 2
mpc.baseMVA = 50/5;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [ % in kW
    1 3    0   0 0 0 1 1 0 10 1 1 1
    2 1 1000 500 0 0 1 1 0 20/2 1 1 1;
    7 1  -50   0 0 0 1 1 0 sqrt(100) 1 1 1;
];
mpc.gen = [1, 0, 0, 9, -9, 1, 10, 1, 9, 0];
mpc.branch = [
    1 2 2 4 0 0 0 0 0 0 1 -360 360 99;
    1 2 2 4 0 0 0 0 0 0 1 -360 360 99;
    2 7 1 1 0 0 0 0 0 0 1 -360 360 99;
    7 1 1 1 0 0 0 0 0 0 0 -360 360 99;
];
mpc.bus_name = {'a; %b'; 'it''s'; "c"};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (mpc.bus(1, BASE_KV)^2 / mpc.baseMVA);
mpc.bus(:, PD:QD) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def study_facts(tmp_path, extra=""):
    """Return what `inspect` says of the case with the statements `extra` added at its end."""
    (tmp_path / "tiny.m").write_text(CASE + extra)
    return inspect(tmp_path / "tiny.m")


def test_conversions_ties_and_parallel_branches(tmp_path):
    facts = study_facts(tmp_path, "mpc.bus(end, PD) = 0;")
    assert facts["contingency_ids"] == ["base", "line:1-2", "line:1-2#2", "line:2-7", "tie:7-1", "source:1"]
    # The closed form for one load P + jQ behind one impedance R + jX, in per unit on 1 MVA.
    r_pu = 0.01
    x_pu = 0.02
    p_pu = 1.0
    q_pu = 0.5
    power_squared = p_pu**2 + q_pu**2
    half_sum_of_roots = 0.5 - r_pu * p_pu - x_pu * q_pu
    voltage_squared = half_sum_of_roots + math.sqrt(half_sum_of_roots**2 - (r_pu**2 + x_pu**2) * power_squared)
    assert facts["losses_kw"] == pytest.approx(1e3 * r_pu * power_squared / voltage_squared, rel=1e-9)


def test_statements_take_effect_in_order(tmp_path):
    assert study_facts(tmp_path)["load_kw"] == pytest.approx(950)
    assert study_facts(tmp_path, "k = 2; mpc.bus(:, PD) = mpc.bus(:, PD) * k; k = 3;")["load_kw"] == pytest.approx(1900)


def test_a_generator_holds_its_voltage_before_the_event(tmp_path):
    facts = study_facts(tmp_path, "mpc.bus(3, 2) = 2; mpc.gen = [mpc.gen; 7 0.3 0 9 -9 1.03 10 1 9 0];")
    assert facts["voltage_max_pu"] == pytest.approx(1.03)
    assert "own generation (1 units, 300 kW)" in facts["notes"][0]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("system('touch x');", "line 25: the statement that starts with 'system'"),
        ("mpc = scale_load(2, mpc);", "line 25: replacing the whole of mpc"),
        ("if 1\nmpc.baseMVA = 2;\nend", "line 25"),
        ("mpc.bus(9, PD) = 1;", "an index is not a whole number from 1 to 3"),
        ("mpc.bus = [1 2 3\n4 5];", "line 26: the rows of a matrix are not equally long"),
        ("mpc.bus(2, PD) = 0/0;", "mpc.bus: row 2: PD is not a finite number"),
        ("mpc.branch(1, 2) = 5;", "names bus 5"),
        ("mpc.dcline = [1 2 1];", "DC lines cannot be modelled"),
        ("x = 1:1e12;", "more than the limit"),
        ("x = " + "(" * 500, "nested deeper"),
    ],
)
def test_what_is_not_understood_stops_the_load(tmp_path, extra, message):
    with pytest.raises(InputError, match=message):
        study_facts(tmp_path, extra)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 (3 -4)]", [[-1, -1]]),
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("[1 2]'", [[1], [2]]),
        ("[1 2].''", [[1, 2]]),
        ("[1 2].'.''", [[1], [2]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("5:-2:1", [[5, 3, 1]]),
        ("[1, ...\n 1d2]", [[1, 100]]),
    ],
)
def test_matlabs_own_rules(text, value):
    assert evaluate(f"mpc.x = {text};")["x"].tolist() == value


def random_expression(rng, depth):
    """Return an expression that MATLAB and Python read alike, except that it writes a power with ^."""
    if depth == 0:
        return repr(round(rng.uniform(0.1, 9), rng.randint(1, 4)))
    left = random_expression(rng, depth - 1)
    right = random_expression(rng, rng.randrange(depth))
    forms = [
        f"{left} + {right}",
        f"{left} - {right}",
        f"{left}*{right}",
        f"{left}/({right})",
        f"-{left}",
        f"({left})",
        f"(abs({left})^1.5)",
        f"cos({left})",
    ]
    return rng.choice(forms)


def test_random_expressions_agree_with_python():
    rng = random.Random(1)
    for _ in range(500):
        text = random_expression(rng, 4)
        expected = eval(text.replace("^", "**"), {"cos": math.cos})
        np.testing.assert_allclose(evaluate(f"mpc.x = [0 ({text})];")["x"], [[0, expected]], rtol=1e-9, atol=1e-12)


def test_damaged_cases_are_read_or_refused():
    """A case with a few characters changed gives matrices or a `MatlabError`, and never another exception."""
    rng = random.Random(2)
    replacements = ["", *"[](){}';:,=-^.\n e9", "end", "Inf", "[]"]
    refused_count = 0
    for _ in range(500):
        characters = list(CASE)
        for _ in range(rng.randint(1, 3)):
            characters[rng.randrange(len(characters))] = rng.choice(replacements)
        try:
            fields = evaluate("".join(characters))
        except MatlabError:
            refused_count += 1
        else:
            assert all(value.ndim == 2 for value in fields.values())
    assert 100 < refused_count < 490
