"""What the commands do to a folder, also when they are stopped or fail."""

import errno
import json
import math
import os
import signal
import warnings
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymg_problems.core import deadline
from pymg_problems.numeric.program import Program
from pymg_studies.support import progress
from pymg_studies.support.folder import Folder, peek

FILES = Path(__file__).parents[2] / "problems/numeric/files"
SITE = """
[[load]]
name = "l"
power_kw = {load}
[[battery]]
name = "b"
capacity_kwh = 10
max_kw = 5
[grid]
buy_price = [0.1, 0.4]
co2_kg_per_kwh = [1, 0.1]
max_import_kw = 30
"""
FORECAST = "time,l_kw\n2026-01-01 00:00,20\n2026-01-01 01:00,10\n"


@pytest.fixture
def pymg(pymg, monkeypatch):
    """Drawing is most of a command's time, and is left out."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield pymg
    signal.signal(signal.SIGINT, before)


def write_site(top="", load="[20, 10]"):
    Path("site.toml").write_text(top + SITE.format(load=load), "utf-8")


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def status_in(folder):
    return pd.read_csv(Path(folder, "status.csv")).iloc[0]


def test_ctrl_c_saves_the_best_schedule_with_its_gap(pymg, monkeypatch):
    def report(best, bound):
        usual(best, bound)
        if math.isfinite(best - bound):
            signal.raise_signal(signal.SIGINT)

    usual = deadline.report
    monkeypatch.setattr(deadline, "report", report)
    monkeypatch.setattr(progress, "_FIRST_LOG_S", 0)
    monkeypatch.setattr(progress, "_LOG_INTERVAL_S", 0)
    text = pymg(f"solve {FILES}/island-week.toml --out out", 130)
    status, cost = status_in("out"), pd.read_csv("out/schedule.csv")["cost"].sum()
    assert status.gap == pytest.approx(1 - status.lower_bound / cost)
    assert " s: best cost " in text and ", bound " in text and "stopped by Ctrl-C" in status.method
    assert f"a gap of {100 * status.gap:.3g}%" in Path("out/report.html").read_text("utf-8")


def test_gap_says_when_to_stop(pymg):
    pymg(f"solve {FILES}/island-week.toml --gap 30% --out out")
    assert 0 < status_in("out").gap <= 0.3
    assert "such as 0.01 or 1%" in pymg("solve isolated --gap 5", 2)


def test_ctrl_c_during_the_report_still_saves_the_answer(pymg, monkeypatch):
    write_site()
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", Mock(side_effect=KeyboardInterrupt))
    assert "there is no report" in pymg("solve site.toml --out out", 130)
    assert pd.read_csv("out/schedule.csv")["cost"].sum() == pytest.approx(4)


def test_a_search_is_saved_before_further_solves_which_the_limit_bounds(pymg, monkeypatch):
    def solve(*_):
        saved.append({path.name: peek(path) for path in Path("out").iterdir()})
        monkeypatch.setattr(deadline, "clock", lambda: 100.0)
        return usual(*_)

    saved, usual = [], Program._solve
    monkeypatch.setattr(deadline, "clock", lambda: 0.0)
    monkeypatch.setattr(Program, "_solve", solve)
    text = pymg(f"solve {FILES}/unc-week.toml -a pde --evals 200 --time-limit 20 --out out")
    (first,) = saved
    assert {"solution.csv", "schedule.csv"} <= first.keys()
    assert first["solution.csv"] == contents("out")["solution.csv"]
    assert "as the time limit ran out" in text and Path("out/report.html").exists()


def test_a_stated_limit_ends_a_search(pymg):
    text = pymg("solve cec2013-f4 -a pde --evals 2000000000 --time-limit 0.2 --out out")
    assert "Reached the time limit after" in text and "time limit" in status_in("out").method


@pytest.mark.parametrize(
    ("command", "name"), [("operate", "forecast.csv"), ("solve", "schedule.csv")]
)
def test_no_command_writes_over_its_input(pymg, command, name):
    Path(name).write_text(FORECAST)
    write_site(load=f'{{ file = "{name}" }}')
    before = contents(".")
    assert f"{name} is an input" in pymg(f"{command} site.toml --out .", 2)
    assert contents(".") == before


def test_an_earlier_answer_that_is_now_an_input_is_neither_replaced_nor_removed(pymg):
    write_site('start = "2026-01-01"')
    pymg("operate site.toml --out out")
    forecast = Path("out/forecast.csv").read_bytes()
    assert "is an input" in pymg("operate site.toml --history out/forecast.csv --out out", 2)
    write_site(load='{ file = "out/forecast.csv" }')
    pymg("solve site.toml --out out")
    assert contents("out")["forecast.csv"] == forecast and "windows.csv" not in contents("out")


def test_each_name_has_its_own_folder(pymg):
    for name in ("Школа", "Больница", "школа!", "Школа"):
        write_site(f'name = "{name}"')
        pymg("solve site.toml")
    assert sorted(os.listdir("results")) == ["больница", "школа", "школа-2"]


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_second_answer_replaces_the_first_and_nothing_else(pymg, is_listed):
    write_site('objectives = ["cost", "emissions"]')
    pymg("solve site.toml --out out")
    if not is_listed:  # As release 0.2 left it.
        Path("out/.pymg-answer").unlink()
        Path("out/status.csv").unlink()
    Path("out/forecast.csv").write_text("mine")
    write_site()
    pymg("solve site.toml --out out")
    pymg("solve site.toml --out fresh")
    assert contents("out") == contents("fresh") | {"forecast.csv": b"mine"}


def test_a_file_that_is_not_ours_is_kept(pymg):
    write_site()
    Path("summary.csv").write_text("mine")
    assert "not from an earlier answer" in pymg("solve site.toml --out .", 2)
    pymg("solve site.toml --out out")
    Path("out/summary.csv").write_text("edited")
    with warnings.catch_warnings(action="ignore"):
        assert "kept as summary.kept-1.csv" in pymg("solve site.toml --out out")
    assert (contents(".")["summary.csv"], contents("out")["summary.kept-1.csv"]) == (
        b"mine",
        b"edited",
    )


def test_a_failed_solve_and_a_full_disk_leave_the_earlier_answer(pymg, monkeypatch):
    def open_with_little_room(path, mode="r", *more, **keys):
        if mode == "wb" and len(os.listdir(path.parent)) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return usual(path, mode, *more, **keys)

    write_site()
    pymg("solve site.toml --out out")
    before, usual = contents("out"), Path.open
    write_site(load="[20, 99]")
    assert "those of an earlier run" in pymg("solve site.toml --out out", 1)
    write_site(load="[5, 5]")
    monkeypatch.setattr(Path, "open", open_with_little_room)
    assert "What was saved before is kept" in pymg("solve site.toml --out out", 1)
    assert contents("out") == before and len(os.listdir("out")) == len(before)


def test_the_answer_is_saved_though_no_one_reads_the_output(pymg, monkeypatch):
    write_site()
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        pymg("solve site.toml --out out")
    assert status_in("out").status == "optimal"


def test_a_report_and_an_export_remove_only_their_own_files(pymg):
    pymg("compare cec2006-g08 -a de --runs 1 --evals 200 --workers 1 --out study")
    pymg("export study")
    mine = [Path("study/figures/ecdf-by-family.svg"), next(Path("study/ioh").glob("de*")) / "a.txt"]
    for path in mine:
        path.write_text("mine")
    pymg("report study")
    pymg("export study --shares")
    assert [path.read_text() for path in mine] == ["mine", "mine"]


NAMES = st.sets(st.sampled_from(["a", "b", "c/d", "c/e"]))


@given(NAMES, NAMES, st.integers(0, 10), st.sampled_from([OSError, KeyboardInterrupt]))
def test_a_folder_is_as_before_or_whole_wherever_saving_fails(
    tmp_path_factory, first, second, n_renames, error
):
    def replace(*paths):
        calls.append(paths)
        if len(calls) == n_renames:
            raise error
        usual(*paths)

    path, calls, usual = tmp_path_factory.mktemp("answer"), [], os.replace
    Folder(path, "answer").save(dict.fromkeys(first, "old"))
    before = contents(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", replace)
        try:
            Folder(path, "answer").save(dict.fromkeys(second, "new"))
        except error:
            assert contents(path) == before
        else:
            after = contents(path)
            assert set(json.loads(after.pop(".pymg-answer"))["files"]) == second
            assert after == dict.fromkeys(second, b"new")


def test_a_list_cannot_name_a_file_outside_its_folder(tmp_path):
    (tmp_path / "mine").write_text("x")
    Folder(tmp_path / "out", "answer").save({"a": "x"})
    listed = tmp_path / "out/.pymg-answer"
    listed.write_text(listed.read_text().replace('"a"', '"../mine"'))
    Folder(tmp_path / "out", "answer").save({})
    assert (tmp_path / "mine").read_text() == "x"
