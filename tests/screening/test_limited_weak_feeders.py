"""Where the network is weak beside the couplings, one limiter's kink feeds back strongly on its own demand."""

import pytest
from support import line, screened, write_study

from screener.certificate.lyapunov import FunnelCertificate


def inverter(name, bus, **more):
    return {"name": name, "bus": bus, "rating_kva": 1000, **more}


STUDIES = {
    "a weak grid": {
        "source": [{"bus": "grid"}],
        "line": [line("grid", "b", r=0.1, x=0.6)],
        "microgrid": [inverter("B", "b", p_kw=600)],
    },
    "no grid": {
        "line": [line("a", "b", r=0.05, x=0.15), line("a", "c", r=0.05, x=0.1)],
        "load": [{"bus": "a", "p_pu": 1.4, "q_pu": 0.3}],
        "microgrid": [
            inverter("A", "a", angle_rad=0.0, voltage_pu=1.05),
            inverter("B", "b", p_kw=700),
            inverter("C", "c", p_kw=400, inertia_s=4),
        ],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_funnels_get_through_the_limit(tmp_path, name):
    fault = {"name": "fault", "fault_bus": "b", "clearing_time_s": 0.05}
    study = write_study(tmp_path, model={"current_limit_percent": 150}, contingency=[fault], **STUDIES[name])
    row = screened(study, "fault", effort="standard").row
    assert 0.95 < row.certified_cct_s / row.simulated_cct_s < 1


@pytest.mark.slow
def test_a_capacitive_island_is_followed_only_while_its_currents_stay_low(tmp_path):
    faults = [
        {"name": "short", "fault_bus": "b", "clearing_time_s": 0.07},
        {"name": "long", "fault_bus": "b", "clearing_time_s": 0.2},
    ]
    study = write_study(
        tmp_path,
        model={"current_limit_percent": 150},
        line=[line("a", "b", r=0.05, x=0.15)],
        load=[{"bus": "a", "p_pu": 1.0, "q_pu": -0.3}],
        microgrid=[inverter("A", "a", angle_rad=0.0, voltage_pu=1.0), inverter("B", "b", p_kw=700)],
        contingency=faults,
    )
    record = screened(study, "long", effort="standard")
    assert record.row.verdict == "unproven"
    assert "not proved to have exactly one solution once a current nears its limit" in record.row.detail
    assert any(isinstance(certificate, FunnelCertificate) for certificate in record.islands[0].certificates)
    assert screened(study, "short", effort="standard").row.verdict == "secure"
