"""The learner gets copies of the prover's numbers, so that it cannot change what a proof is about."""

from dataclasses import fields

import numpy as np
from systems import Kind, random_model

from screener.prove.prover import Prover
from screener.screening.coefficients import channel_coefficients


def test_overwriting_the_learners_numbers_leaves_the_provers_alone():
    model = random_model(Kind("af", grid=True, voltage=True), np.random.default_rng(0))
    prover = Prover(model)
    overwritten = channel_coefficients(prover.field)
    for entry in fields(overwritten):
        getattr(overwritten, entry.name).fill(0)

    found = channel_coefficients(prover.field)
    expected = channel_coefficients(Prover(model).field)
    for entry in fields(found):
        np.testing.assert_array_equal(getattr(found, entry.name), getattr(expected, entry.name))
