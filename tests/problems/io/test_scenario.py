import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymg_problems as mp
from pymg_problems.io.scenario.loader import TASKS, settings_record
from pymg_problems.io.scenario.summary import summarise
from pymg_problems.io.scenario.template import write_example
from pymg_problems.io.tables.options import ProfileOptions, WeatherOptions

# The values of many samples count their rows.
pytestmark = pytest.mark.filterwarnings("ignore:.*(never falls|falls only|only ever rises)")
FORMAT_1 = Path(__file__).parents[2] / "released" / "scenarios"
DOCS = Path(__file__).parents[3] / "docs"
LOAD = '[[load]]\nname = "town"\npower_kw = '


@pytest.fixture
def load(tmp_path):
    def load(text, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "site.toml").write_text(text, encoding="utf-8-sig")
        return mp.load_problem(tmp_path / "site.toml")

    return load


def column(problem, name):
    return problem.schedule(problem.xl)[name]


def mistakes(load, text, /, **files):
    with pytest.raises(mp.InputError) as caught:
        load(text, **files)
    lines = str(caught.value).splitlines()
    assert all(re.match(r".*site\.toml: ", line) for line in lines)
    return [line.partition("site.toml: ")[2] for line in lines]


def test_format_1_dispatch_keeps_opening():
    # First hour: 20 net + 10 laundry + 20 charging at 0.1. Second: the laundry is shed at 0.2,
    # the battery gives 16, and the diesel starts to give the other 30 at 0.3.
    problem = mp.load_problem(FORMAT_1 / "dispatch.toml")
    assert problem.reference().F.item() == pytest.approx(5 + 2 + 1 + 9)


def test_format_1_sizing_keeps_opening():
    # Two turbines fill two racks in the two windy hours, for a tenth of their price a year.
    reference = mp.load_problem(FORMAT_1 / "sizing.toml").reference()
    assert list(reference.X[0]) == [0, 2, 2, 0]
    assert reference.F.item() == pytest.approx((2 * 20000 + 2 * 5000) / 10)


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert mp.load_problem(os.path.relpath(FORMAT_1 / "dispatch.toml")).name() == "Clinic"


def test_all_mistakes_come_at_once(load):
    found = mistakes(
        load,
        """
        objectives = ["cots"]
        step_minute = 15
        [[load]]
        name = "a"
        power_kw = [1, 2, 3]
        [[load]]
        name = "b"
        power_kw = [1, nan, 3]
        periods = 3
        [[load]]
        name = "a"
        power_kw = { file = "lod.csv" }
        [[pv]]
        name = "roof"
        power_kw = [1, 2]
        curtailible = false
        [[wind]]
        name = "mill"
        rated_kw = 5
        [[battery]]
        name = "bank"
        capacity_kwh = 10
        soc_initial = 50
        [grid]
        buy_price = { file = "load.csv", colum = "v" }
        sell_price = { file = "load.csv" }
        """,
        load="v [kW]\n1\n2\n3",
    )
    expected = [
        'Did you mean "step_minutes"',
        'load "b": periods belongs at the top',
        'load "b": power_kw is nan in period 1',
        'load "a": power_kw: lod.csv: there is no such file. Did you mean "load.csv"',
        'pv "roof": "curtailible" is not a known key. Did you mean "curtailable"',
        'battery "bank": soc_initial is 50, but it is a fraction between 0 and 1. Did you mean 0.5',
        'battery "bank": max_kw is missing',
        'grid: buy_price: "colum" is not a known key. Did you mean "column"',
        'grid: sell_price: load.csv: column "v [kW]" is in kW, which measures power',
        'Did you mean "cost"',
        '2 components are named "a"',
        'wind "mill": rated_kw needs the site\'s weather',
        'pv "roof": power_kw has 2 values, but the horizon has 3 periods',
    ]
    assert [part for part in expected if not any(part in line for line in found)] == []
    assert len(found) == len(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnew_key = 1", "reads up to format 1. Upgrade"),
        ('task = "sizng"', 'Did you mean "sizing"'),
        ("[[batery]]\n" + LOAD + "[1]", 'Did you mean "battery"'),
        ("load = 5", r"Write \[\[load\]\]"),
        (LOAD + "0,5", "line 3.*decimal point"),
        (LOAD + '{ file = "C:\\Users\\load.csv" }', "line 3.*with /"),
        (LOAD + "95%", "line 3.*fraction"),
        (LOAD + '"load.csv"', "file = "),
        (LOAD + "{ file = 'none.csv' }", "no such file"),
        (LOAD + "{ daily = [1, 2, 3, 4, 5, 6, 7] }", "do not divide a day"),
        (LOAD + "5", "Set periods"),
        ("start = 'noon'\n" + LOAD + "[1]", "must be a date"),
        ("periods = 2000000\n" + LOAD + "1", "1100000"),
        ("[weather]\nfile = 'none.epw'\n[[pv]]\nname = 'a'\nrated_kw = 1", "none.epw: there is no"),
        ("[network]\nfile = 'net.p'\n" + LOAD + "[1]\nbus = 1", "network: net.p: it is a pickle"),
        ("[network]\n" + LOAD + "[1]", "give either file"),
        (
            "[network]\nname = 'case9'\n" + LOAD + "[1]\nbus = 9",
            'load "town": the net has no bus 9',
        ),
        ("task = 'sizing'\n[network]\n" + LOAD + "[1]", "network: give either file"),
    ],
)
def test_one_mistake_gives_one_line(load, text, message):
    (line,) = mistakes(load, text)
    assert re.search(message, line)


def test_too_many_variables_are_refused(load):
    batteries = "".join(
        f"[[battery]]\nname = 'b{n}'\ncapacity_kwh = 1\nmax_kw = 1\n" for n in range(6)
    )
    (line,) = mistakes(load, f"periods = 1000000\n[grid]\n{batteries}")
    assert "6,000,000 variables is above the limit" in line


BATTERY = "[grid]\n[[battery]]\nname = 'bank'\ncapacity_kwh = 1\nmax_kw = 1\n"


def test_a_horizon_is_cut_from_a_file_on_a_local_clock(load):
    times = pd.date_range("2026-03-01", "2026-11-01", freq="h", tz="Europe/Paris")
    text = "".join(f"{time:%d.%m.%Y %H:%M};{time.hour}\n" for time in times)
    for zone in ("", "timezone = 'Europe/Paris'\n"):
        top = f"{zone}start = 2026-07-01 06:00:00\nperiods = 3\n{BATTERY}"
        problem = load(top + LOAD + "{ file = 'load.csv' }", load=text)
        assert list(column(problem, "town_kw")) == [6, 7, 8]


@pytest.mark.parametrize("zone", ["timezone = 'Europe/Paris'\n", ""])
def test_a_daily_series_follows_the_clock(load, zone):
    times = pd.date_range("2026-03-28 22:00", periods=30, freq="h", tz="Europe/Paris")
    text = "".join(f"{time:%Y-%m-%d %H:%M},1\n" for time in times)
    hours = f"[[load]]\nname = 'hours'\npower_kw = {{ daily = {list(range(24))} }}\n"
    problem = load(zone + BATTERY + hours + LOAD + "{ file = 'load.csv' }", load=text)
    assert list(column(problem, "hours_kw")) == list(times.hour)


def test_weather_follows_a_clock_with_summer_time(load):
    times = pd.date_range("2026-03-01", "2026-08-01", freq="h", tz="America/New_York")
    text = "".join(f"{time:%Y-%m-%d %H:%M},1\n" for time in times)
    site = "start = 2026-07-01\nperiods = 24\n[weather]\nfile = 'pvlib:greensboro'\n[grid]\n"
    site += "[[pv]]\nname = 'roof'\nrated_kw = 1\n" + LOAD + "{ file = 'load.csv' }"
    guessed, known = (
        load(zone + site, load=text) for zone in ("", "timezone = 'America/New_York'\n")
    )
    np.testing.assert_array_equal(guessed.xu, known.xu)


def test_files_with_no_dates(load):
    def town_kw(top, options, text):
        series = f"{{ file = 'load.csv'{options} }}"
        return list(column(load(f"{top}\n{BATTERY}{LOAD}{series}", load=text), "town_kw"))

    assert town_kw("step_minutes = 15", "", "kWh\n1\n2") == [4, 8]
    assert town_kw("", "", "00:00,1\n00:30,3\n01:00,5\n01:30,7") == [2, 6]
    assert town_kw("", ", row_minutes = 30", "1\n3\n5\n7") == [2, 6]
    assert town_kw("periods = 3\nstep_minutes = 720", "", "00:00,1\n12:00,3") == [1, 3, 1]
    assert town_kw("start = '2026-01-01 02:00'", ", first_time = 2026-01-01", "1\n3\n5\n7") == [
        5,
        7,
    ]
    with pytest.raises(mp.InputError, match=r"4 values.*first_time"):
        town_kw("periods = 2", "", "1\n3\n5\n7")


@pytest.mark.parametrize("task", ["dispatch", "sizing"])
def test_the_template_runs_and_replaces_nothing(tmp_path, task):
    path = write_example(tmp_path / "new" / "site", task)
    problem = mp.load_problem(path)
    assert problem.verify(problem.reference().X[0]).feasible
    path.unlink()
    path.with_name("load.csv").write_text("mine")
    with pytest.raises(mp.InputError, match=r"load\.csv exists already"):
        write_example(path.parent, task)
    assert path.with_name("load.csv").read_text() == "mine"
    assert not path.exists()


def test_the_summary_gives_energies_peaks_and_units():
    tables = dict(summarise(mp.load_problem(FORMAT_1 / "dispatch.toml")))
    wards = tables["Load and available power"].loc['load "wards"']
    assert (wards.energy_kwh, wards.peak_kw, wards.peak_at) == (86, 61, "2026-07-01 02:00")
    assert tables["Grid, a kWh"].loc["buy_price", "highest"] == 0.4
    assert "in MW" in tables["Files"].to_string()
    assert "4 of 30 min" in tables["Horizon"].to_string()
    tables = dict(summarise(mp.load_problem(FORMAT_1 / "sizing.toml")))
    assert tables["Load and available power"].loc['one of wind "mill"', "energy_kwh"] == 20


@pytest.mark.parametrize("name", ["network-9", "hres-sizing", "isolated", "cec2013-f4"])
def test_bundled_problems_have_a_summary(name):
    assert summarise(mp.get_problem(name))


def test_every_key_is_documented():
    def missing(pages, records):
        text = "".join((DOCS / page).read_text(encoding="utf-8") for page in pages.split())
        words = set(re.findall(r"`\[*(\w+)[\]=`]", text))
        return {key for record in records for key in record.model_fields} - words

    records = [record for task in TASKS.values() for record in task.tables.values()]
    pages = "scenario.md tariffs.md sizing.md incentives.md heat.md machines.md planning.md"
    pages += " uncertainty.md problems/nets.md"
    # `net` is for Python alone.
    assert missing(pages, [*records, *map(settings_record, TASKS)]) <= {"net"}
    assert missing("data-files.md", [ProfileOptions, WeatherOptions]) == set()
