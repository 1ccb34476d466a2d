import base64
import re

import numpy as np
import pandas as pd
import pytest
from sites import feeder
from studies.browser import measure, needs_browser

import pymg_problems as mp
from pymg_studies.cli.answer import Origin, file_names, present
from pymg_studies.cli.saving import AnswerFolder

TITLE = '</title><script>alert(1)</script> {{ 7*7 }} & "Sons"'
NAMES = ["<b>shop</b>", r"$\nonsense$", '_"><img src=//x.invalid>', "=1+" + "1" * 90]


def site(n_periods=24, bus=None, **changes):
    hour = np.arange(n_periods) * changes.get("step_minutes", 60) / 60
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    season = 1 + 0.3 * np.cos(hour * 2 * np.pi / 8760)
    parts = {
        "loads": [mp.Load(name=NAMES[0], power_kw=(20 + 10 * sun) * season, bus=bus)],
        "pv": [mp.PV(name=NAMES[1], power_kw=70 * sun / season, bus=bus)],
        "batteries": [mp.Battery(name=NAMES[2], capacity_kwh=60, max_kw=15, bus=bus)],
        "generators": [mp.Generator(name=NAMES[3], max_kw=10, cost_per_kwh=0.25, bus=bus)],
        "grid": mp.Grid(
            buy_price=0.1 + 0.2 * (hour % 24 > 16),
            max_export_kw=5,
            co2_kg_per_kwh=1,
            demand_price_per_kw=2,
        ),
    }
    return mp.Microgrid(name=TITLE, **parts | changes)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """By case, the problem and the folder of its report."""
    problems = {
        "day": mp.DispatchProblem(site()),
        "front": mp.DispatchProblem(site(6), ["cost", "emissions"]),
        "network": mp.DispatchProblem(site(2, bus=2, network=mp.Network(net=feeder()))),
        "year": mp.DispatchProblem(site(35_040, step_minutes=15, start="2026-01-01")),
        "infeasible": mp.DispatchProblem(site(grid=None)),
    }
    found = {}
    for case, problem in problems.items():
        X = np.linspace(problem.xl, problem.xu, 5)[slice(None) if case == "front" else 2]
        X = problem.reference().X if case == "day" else X
        found[case] = problem, tmp_path_factory.mktemp(case)
        origin = Origin.of(problem.reference()) if case == "day" else Origin("searched", "")
        folder = AnswerFolder(found[case][1], problem.name(), file_names(problem))
        assert present(problem, X, None, folder, origin) == (case == "infeasible")
    return found


def test_the_page_holds_the_very_pictures_that_are_saved_and_asks_for_nothing(reports):
    page = (reports["front"][1] / "report.html").read_text("utf-8")
    icon, *pictures = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert icon == "data:,"
    assert [base64.b64decode(text.removeprefix("data:image/png;base64,")) for text in pictures] == [
        (reports["front"][1] / name).read_bytes() for name in ("front.png", "schedule.png")
    ]
    assert not re.search(r"url\(|@import", page)


def test_a_year_gets_its_months_and_a_small_page(reports):
    folder = reports["year"][1]
    page = (folder / "report.html").read_text("utf-8")
    saved = pd.read_csv(folder / "summary.csv", index_col=0).value
    for name, row in (("cost", r">2026-\d\d</th>"), ("demand_cost", r">demand charge.*\n.*")):
        costs = [float(n.replace(",", "")) for n in re.findall(rf"{row}\s*<td>([\d,.]+)", page)]
        assert len(costs) == 12 and sum(costs) == pytest.approx(saved[name], abs=0.06)
    assert len(page) < 1e6


SEEN = """(page, width) => {
  const texts = selector => [...page.querySelectorAll(selector)].map(one => one.innerText);
  return {
    overflow: page.documentElement.scrollWidth - width,
    pictures: [...page.images].map(image => image.naturalWidth > 0 && image.width > 300),
    titles: [page.title, ...texts("h1")],
    rows: texts("tbody th"),
    headlines: Object.fromEntries(texts("dt").map((name, i) => [name, texts("dd strong")[i]])),
    warnings: texts("#warnings p"),
    markup: page.querySelectorAll("script, b").length,
  };
}"""


@needs_browser
def test_a_browser_shows_each_report_whole_with_names_as_text(reports, tmp_path):
    cases = [(case, width) for case in reports for width in (360, 1400)]
    views = [(reports[case][1] / "report.html", width) for case, width in cases]
    for (case, _), page in zip(cases, measure(views, SEEN, tmp_path), strict=True):
        saved = pd.read_csv(reports[case][1] / "summary.csv", index_col=0).value
        assert page["overflow"] <= 0 and page["markup"] == 0
        assert page["titles"] == [TITLE, TITLE] and set(NAMES) <= set(page["rows"])
        assert page["pictures"] == [True] * (2 if case in ("front", "year", "network") else 1)
        assert page["headlines"]["Cost"] == f"{saved['cost']:,.2f}"
        if case == "infeasible":
            assert "NOT feasible" in page["warnings"][0] and "Savings" not in page["headlines"]
        else:
            assert page["headlines"]["Savings"] == f"{saved['savings']:,.2f}"
            assert not page["warnings"]
