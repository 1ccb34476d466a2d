"""`--set`, `--json` and `pymg sweep`."""

import json
from pathlib import Path

import pandas as pd
import pytest

import pymg_problems as mp
from pymg_studies.cli import main

SITE = """
start = "2026-07-01"
[[load]]
name = "house"
power_kw = [2, 4]
[[battery]]
name = "bank.a"
capacity_kwh = 10
max_kw = 3
soc_final = 0.5
[grid]
buy_price = 0.1
time_of_use = [{ hours = "1-2", buy_price = 0.5 }]
"""


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)


def as_json(capsys, line):
    with pytest.raises(SystemExit) as ending:
        main([*line.split(), "--json"])
    assert not ending.value.code
    return json.loads(capsys.readouterr().out)


def test_json_is_all_that_is_printed(capsys):
    found = as_json(
        capsys, "solve site.toml --set battery.bank.a.max_kw=1 --set grid.time_of_use.1.buy_price=1"
    )
    assert found["cost"] == pytest.approx(3 * 0.1 + 3 * 1) and found["feasible"]
    assert found["schedule"]["bank.a_kw"] == pytest.approx([-1, 1])
    assert found["schedule"]["time"][1] == "2026-07-01T01:00:00"
    assert not list(Path("results").rglob("*.png"))
    operated = as_json(capsys, "operate site.toml --forecast perfect --set battery.max_kw=1")
    assert operated["cost"] == pytest.approx(3 * 0.1 + 3 * 0.5)


def test_a_car_needs_what_is_left_from_now_on(capsys):
    home = Path(__file__).parents[3] / "examples" / "controller" / "site.toml"
    found = as_json(
        capsys, f"solve {home} --set start=2026-07-01T19:15 --set ev.car.needs_kwh=11.5"
    )
    assert sum(found["schedule"]["car_kw"]) / 4 == pytest.approx(11.5)
    assert found["schedule"]["time"][0] == "2026-07-01T19:15:00"


def test_python_sets_keys_too():
    problem = mp.load_problem("site.toml", step_minutes=30, **{"load.power_kw": [1, 1]})
    assert problem.reference().F.item() == pytest.approx(0.1)


@pytest.mark.parametrize("command", ["solve", "check", "operate", "sweep", "compare -a de --out o"])
@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("battery.bnk.a.max_kw=1", 'Did you mean "bank.a"'),
        ("battery.max_kwh=1", 'Did you mean "max_kw"'),
        ("step_minuts=30", 'Did you mean "step_minutes"'),
        ("grid.buy_price.daily=1", "has no keys"),
        ("periods", "needs a key and a value"),
    ],
)
def test_a_misspelt_key_is_refused_before_anything_runs(pymg, command, setting, said):
    assert said in pymg(f"{command} site.toml --set {setting}", 2)
    assert [path.name for path in Path().iterdir()] == ["site.toml"]


def test_a_sweep_resumes_and_names_what_fails(pymg):
    line = "sweep site.toml --workers 1 --out out --set battery.max_kw="
    assert "2 to solve" in pymg(line + "1,2")
    assert "3 cases, of which 1 to solve" in pymg(line + "1,2,3")
    table = pd.read_csv("out/sweep.csv")
    assert list(table["cost"]) == pytest.approx([1.8, 1.4, 1.0])
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")
    Path("site.toml").write_text(SITE.replace("0.5", "0.6"))
    assert "1 to solve" in pymg(line + "1")
    said = pymg(line + "1 --set grid.max_import_kw=1,9", 1)
    assert "No feasible answer with grid.max_import_kw = 1" in said
    assert list(pd.read_csv("out/sweep.csv")["feasible"]) == [False, True]


def test_a_sweep_runs_on_workers(pymg):
    pymg("sweep site.toml --workers 2 --out out --set battery.max_kw=1,2")
    assert list(pd.read_csv("out/sweep.csv")["cost"]) == pytest.approx([1.8, 1.4])
