"""A pre-event power flow that fails says why."""

import pytest
from support import ROOT, line, microgrid, radial, write_study

import screener


def refusal(path):
    with pytest.raises(screener.InputError, match="does not converge") as caught:
        screener.inspect(path)
    return str(caught.value)


def test_a_load_in_the_wrong_unit_is_named_and_no_microgrid_is_blamed():
    message = refusal(ROOT / "tests" / "cases" / "diverges-message" / "feeder.m")
    assert "The largest load is 900 MW, at bus 2" in message
    assert "units" in message
    assert "microgrid" not in message


def test_an_impedance_in_the_wrong_unit_is_named(tmp_path):
    study = write_study(tmp_path, **radial(line=[line("grid", "a"), line("a", "b", 3.0, 4.0)]))
    assert "the largest drop is across branch a-b" in refusal(study)


def test_a_scenario_that_scales_the_load_too_far_is_named(tmp_path):
    study = write_study(tmp_path, **radial(scenario=[{"name": "peak", "load_scale": 40.0}]))
    message = refusal(study)
    assert "scenario 'peak'" in message
    assert "with load_scale = 40, the feeder cannot carry its load of 8,000 kW" in message


def test_a_set_point_beyond_the_rating_is_named(tmp_path):
    study = write_study(tmp_path, **radial(microgrid=[microgrid("MG1", "a", p_pu=40.0, rating_pu=0.8)]))
    assert "'MG1' is set to 40,000 kW on a rating of 800 kVA" in refusal(study)


def test_a_set_point_beyond_what_the_feeder_carries_is_named_with_that_limit(tmp_path):
    lossless = [line("grid", "a", r=0.0, x=0.1), line("a", "b")]
    microgrids = [microgrid("Small", "b", p_pu=0.0, coupling_x_pu=1e3), microgrid("Large", "a", p_pu=25.0)]
    message = refusal(write_study(tmp_path, **radial(line=lossless, load=[], microgrid=microgrids)))
    assert "'Large' is set to 25,000 kW, but its coupling and the feeder allow about 10,001 kW" in message
