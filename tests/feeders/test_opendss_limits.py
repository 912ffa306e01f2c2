"""An OpenDSS model beyond a limit is refused by that limit, before any of it is parsed in full or compiled."""

import pytest
from opendss_models import HEAD, model
from support import ROOT

from screener import InputError, inspect
from screener.feeders import feeder
from screener.feeders.opendss.script import Script
from screener.feeders.opendss.script_size import MAX_STATEMENTS, check_model_size

TOO_MANY_STATEMENTS = "more than 2,000,000 statements"


def test_redirects_that_fan_out():
    with pytest.raises(InputError, match=TOO_MANY_STATEMENTS):
        Script(ROOT / "tests/cases/redirect-fanout/fan.dss").commands()


@pytest.mark.parametrize(
    "redirect", ["comp {}", "var @next={}\nredirect @next", "cd sub\nredirect ../{}", "set datapath=sub\nred ../{}"]
)
def test_fan_out_by_any_route(tmp_path, redirect):
    (tmp_path / "sub").mkdir()
    for depth in range(8):
        (tmp_path / f"{depth}.dss").write_text((redirect.format(f"{depth + 1}.dss") + f"\ncd {tmp_path}\n") * 10)
    (tmp_path / "8.dss").write_text("set loadmult=1")
    with pytest.raises(InputError, match=TOO_MANY_STATEMENTS):
        Script(tmp_path / "0.dss").commands()


def test_the_limit_on_statements_is_exact(tmp_path):
    (tmp_path / "part.dss").write_text("! a comment\n\n/* and\nanother */\n" + "set loadmult=1\n" * 999)
    master = tmp_path / "master.dss"
    master.write_text("redirect part.dss\n" * (MAX_STATEMENTS // 1000))
    check_model_size(master)
    master.write_text(master.read_text() + "solve")
    with pytest.raises(InputError, match=TOO_MANY_STATEMENTS):
        check_model_size(master)


def test_the_limit_on_buses_is_exact(tmp_path):
    path = tmp_path / "long.dss"
    lines = "".join(f"new line.{index} Bus1=b{index}.1 bus2=B{index + 1}\n" for index in range(199_998))
    path.write_text(HEAD + lines + "! new line.x bus1=unused\n")
    check_model_size(path)
    for one_more in ("new transformer.t buses=[b1.1.2, last]", "new line.x b1.2 last.2 length = 2"):
        path.write_text(HEAD + lines + one_more)
        with pytest.raises(InputError, match="200,001 buses, which is more than the limit of 200,000"):
            Script(path).commands()


def test_the_compiled_circuit_is_counted_too(tmp_path, monkeypatch):
    monkeypatch.setattr(feeder, "MAX_BUSES", 5)
    with pytest.raises(InputError, match="it has 6 buses, which is more than the limit of 5"):
        inspect(model(tmp_path, "new line.e b e"))
