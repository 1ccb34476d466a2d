import contextlib
import io
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from studies.browser import measure, needs_browser

import pymg_problems as mp
from pymg_studies.cli.answer import Origin, file_names, present
from pymg_studies.cli.saving import AnswerFolder
from pymg_studies.site_report.sizing_pictures import typical_week

TITLE = '</title><script>alert(1)</script> {{ 7*7 }} & "Sons"'
PV, BANK, ENGINE = r"<b>$\nonsense$</b>", '_"><img src=//x.invalid>', "=1+" + "1" * 90


def site(n_periods, **changes):
    hour = np.arange(n_periods) % 24
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    bank = {"capacity_kwh": 20, "max_kw": 5, "soc_initial": 0, "capital_cost": 30_000}
    engine = {"rated_kw": 15, "capital_cost": 5000, "fuel_price_per_l": 1.5}
    parts = {
        "loads": [mp.Load(name="shop", power_kw=20 + 10 * (hour > 16))],
        "pv": [mp.PVOption(name=PV, rated_kw=[0, 80], power_kw=sun, capital_cost_per_kw=1500)],
        "batteries": [mp.BatteryOption(name=BANK, max_count=9, **bank)],
        "generators": [mp.GeneratorOption(name=ENGINE, max_count=3, **engine)],
        "interest_rate": 0.05,
    }
    return mp.SizingSite(name=TITLE, **parts | changes)


class Report(NamedTuple):
    problem: mp.SizingProblem
    folder: object
    printed: str

    def csv(self, name):
        return pd.read_csv(self.folder / f"{name}.csv", index_col=0)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    grid = mp.Grid(buy_price=0.2, demand_price_per_kw=12, co2_kg_per_kwh=1, max_export_kw=0)
    keys = {"grid": grid, "start": "2026-01-01", "timezone": "Europe/Paris", "grant": 900}
    keys |= {"operation": "optimal", "outage_hours": 5, "outage_fuel_l": 30}
    cases = {
        "front": (site(1416, **keys), ["cost", "emissions"], [[30, 0, 0], [45, 4, 0], [80, 9, 0]]),
        "island": (site(24), ["fuel", "unserved"], [[0, 0, 0], [40, 2, 2], [80, 8, 2]]),
        "infeasible": (site(1, max_loss_of_supply=0), "cost", [[10, 0, 1]]),
    }
    found = {}
    for case, (own, objectives, X) in cases.items():
        problem, folder = mp.SizingProblem(own, objectives), tmp_path_factory.mktemp(case)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            saved = AnswerFolder(folder, problem.name(), file_names(problem))
            status = present(problem, np.array(X, float), None, saved, Origin("searched", ""))
            assert status == (case == "infeasible")
        found[case] = Report(problem, folder, printed.getvalue())
    return found


def test_the_terminal_sets_three_designs_side_by_side_in_kw_and_kwh(reports):
    text = " ".join(reports["front"].printed.split())
    assert "Compromise Cheapest Doing nothing" in text
    assert f"{PV} 45 30 0 kW {BANK} 80 0 0 kWh {BANK} 20 0 0 kW {BANK} 4 0 0 units" in text
    assert f"Capital {45 * 1500 + 4 * 30_000 - 900:,} {30 * 1500 - 900:,} 0 " in text
    assert "Warning: 1 of the 3 designs take the most that was allowed" in text


def test_the_cheapest_design_serves_the_load_even_if_cost_is_no_objective(reports):
    problem, _, printed = report = reports["island"]
    assert report.csv("summary").cheapest["cost"] == pytest.approx(
        min(problem.summary(x)["cost"] for x in ([40, 2, 2], [80, 8, 2]))
    )
    assert "they leave more load unserved" in " ".join(printed.split())
    assert f'allowed for the kW of "{PV}", 80' in " ".join(printed.split())


def test_the_saved_tables_agree_with_each_other(reports):
    report = reports["front"]
    summary, flows, months = map(report.csv, ("summary", "cash_flows", "monthly_energy"))
    assert flows.discounted_net.sum() == pytest.approx(summary.value["npv"])
    assert summary.doing_nothing["npc"] - summary.value["npc"] == pytest.approx(
        summary.value["npv"]
    )
    assert summary.doing_nothing["bill"] == pytest.approx(0.2 * 550 * 365 + 12 * 12 * 30)
    assert months.load_kwh.to_dict() == {"2026-01": 31 * 550, "2026-02": 28 * 550}
    assert months.import_kwh.sum() * 365 / 59 == pytest.approx(summary.value["import_kwh"])
    given = months[["pv_kwh", "import_kwh", "discharged_kwh"]].sum(axis=1)
    np.testing.assert_allclose(
        given, months[["load_kwh", "charged_kwh", "spilled_kwh"]].sum(axis=1)
    )
    assert report.csv("survival").compromise[5] == pytest.approx(summary.value["survival"])
    assert summary.unit[[f"{BANK}_kwh", f"'{ENGINE}_kw"]].tolist() == ["kWh", "kW"]


def test_the_typical_week_is_neither_the_dullest_nor_the_brightest():
    array = mp.PVOption(name="pv", rated_kw=[0, 9], power_kw=np.repeat([0.1, 0.9, 0.4, 0.3], 168))
    problem = mp.SizingProblem(site(672, pv=[array]))
    assert list(typical_week(problem.schedule([9, 0, 2])).index) == list(range(336, 504))


SEEN = """(page, width) => {
  const texts = selector => [...page.querySelectorAll(selector)].map(one => one.innerText);
  return {
    overflow: page.documentElement.scrollWidth - width,
    pictures: [...page.images].filter(i => i.naturalWidth > 0 && i.width > 300).map(i => i.alt),
    titles: [page.title, ...texts("h1")],
    rows: texts("tbody th"),
    headlines: Object.fromEntries(texts("dt").map((name, i) => [name, texts("dd strong")[i]])),
    warnings: texts("#warnings p").join(" "),
    markup: page.querySelectorAll("script, b, img:not([src^='data:'])").length,
  };
}"""


@needs_browser
def test_a_browser_shows_each_report_whole_with_names_as_text(reports, tmp_path):
    cases = [(case, width) for case in reports for width in (360, 1400)]
    views = [(reports[case].folder / "report.html", width) for case, width in cases]
    for (case, _), page in zip(cases, measure(views, SEEN, tmp_path), strict=True):
        saved = reports[case].csv("summary").value
        assert page["overflow"] <= 0 and page["markup"] == 0
        assert page["titles"] == [TITLE, TITLE] and {PV, BANK, ENGINE} <= set(page["rows"])
        assert page["headlines"]["Net present cost"] == f"{saved['npc']:,.0f}"
        assert len(page["pictures"]) == {"front": 6, "island": 5, "infeasible": 4}[case]
        week = "typical week" if case == "front" else "Supply stacks"
        assert re.search(f"running sum.*spilled.*{week}.*outages", " ".join(page["pictures"]))
        if case == "infeasible":
            assert "NOT feasible" in page["warnings"] and "Net savings" not in page["headlines"]
        else:
            assert f'the kW of "{PV}" in 1' in page["warnings"]
