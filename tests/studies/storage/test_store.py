import json
import shutil

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.operators.crossover.sbx import SBX
from studies.specimens import Accident, Bowl, Darts, Seesaw, numbers, record_files

import pymg_problems as mp
from pymg_problems import InputError
from pymg_studies import Results, Study, merge
from pymg_studies.storage.fingerprint import fingerprint, problem_change


def run(folder, problem=None, algorithms=None, shard=None, **options):
    study = Study(problem or Bowl(), algorithms or Darts(), **{"runs": 3, "evals": 30} | options)
    return study.run(folder, workers=1, shard=shard)


def test_a_record_is_plain_json_that_says_how_it_was_made(tmp_path):
    run(tmp_path, algorithms="pymoo:de,pop_size=10", runs=1, seed=5)
    (path,) = record_files(tmp_path)
    record = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert (record["format"], record["seed"], record["budget"]) == (1, 5, 30)
    assert record["settings"] == {"name": "pymoo:de", "options": {"pop_size": 10}}
    assert record["versions"]["numpy"] == np.__version__
    assert record["fingerprint"] == fingerprint(Bowl())


def test_more_seeds_algorithms_and_problems_extend_a_study(tmp_path):
    run(tmp_path / "grown", runs=2)
    before = record_files(tmp_path / "grown")
    larger = ([Bowl(), Seesaw()], [Darts(), Darts(batch=3)])
    grown = run(tmp_path / "grown", *larger)
    assert before.items() <= record_files(tmp_path / "grown").items()
    assert_frame_equal(numbers(grown), numbers(run(tmp_path / "whole", *larger)))
    assert len(grown.runs) == 12


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"evals": 40}, "budget was 30 evaluations and is now 40"),
        ({"problem": Bowl(centre=0.301)}, "other values at the same points"),
        ({"problem": Bowl(n_var=3)}, "had 2 variables and now has 3"),
        ({"algorithms": Darts(high=0.9)}, "its high was 1.0 and is now 0.9"),
        ({"algorithms": {"Darts": "pde"}}, "it was Darts and is now pde"),
    ],
)
def test_a_change_is_refused_with_the_reason_and_nothing_is_written(tmp_path, change, reason):
    run(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.json")}
    with pytest.raises(InputError, match=reason):
        run(tmp_path, runs=5, **change)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.json")}


def test_settings_deep_inside_an_algorithm_count(tmp_path):
    run(tmp_path, algorithms=[GA(10, crossover=SBX(eta=15)), DE(10)], runs=1)
    run(tmp_path, algorithms=[GA(10, crossover=SBX(eta=15)), DE(10)], runs=1)
    for changed in (GA(10, crossover=SBX(eta=16)), DE(10, CR=0.4)):
        with pytest.raises(InputError, match="mating has changed"):
            run(tmp_path, algorithms=changed)


def test_pygmo_s_settings_count_but_its_random_seed_does_not(tmp_path):
    pg = pytest.importorskip("pygmo")
    run(tmp_path, algorithms=pg.de(F=0.5), runs=1, evals=200)
    assert len(run(tmp_path, algorithms=pg.de(F=0.5), runs=2, evals=200).runs) == 2
    with pytest.raises(InputError, match=r"was 0\.5.* and is now 0\.6"):
        run(tmp_path, algorithms=pg.de(F=0.6), evals=200)


def test_a_fingerprint_sees_data_that_no_probe_reaches_but_not_rounding():
    def site(max_import_kw, load_kw=10.0):
        microgrid = mp.Microgrid(
            loads=[mp.Load(name="load", power_kw=[load_kw, 20])],
            generators=[mp.Generator(name="diesel", max_kw=5, cost_per_kwh=0.3)],
            grid=mp.Grid(buy_price=0.2, max_import_kw=max_import_kw),
        )
        return fingerprint(mp.DispatchProblem(microgrid))

    assert problem_change(site(100), site(101)) == "its data have changed"
    assert problem_change(site(100), site(100, load_kw=10 + 1e-13)) is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "",
        lambda text: "[1]",
        lambda text: "\0" * len(text),
        lambda text: text.replace('"F":[[1.', '"F":[[0.'),
    ],
    ids=["cut", "empty", "other", "zeroed", "one digit"],
)
def test_a_damaged_record_is_reported_and_run_again(tmp_path, capsys, damage):
    whole = run(tmp_path)
    victim, *others = record_files(tmp_path).items()
    victim[0].write_text(damage(victim[0].read_text()))
    opened = Results(tmp_path)
    assert len(opened.runs) == 2
    assert str(victim[0]) in opened.damaged[0]
    assert "1 run missing" in opened.verdict
    assert_frame_equal(numbers(run(tmp_path)), numbers(whole))
    assert f"{victim[0]} is damaged" in capsys.readouterr().err
    assert set(others) <= set(record_files(tmp_path).items())


@pytest.mark.parametrize("pattern", ["study.json", "problems/*.json"])
def test_other_damaged_files_are_restored_with_no_run_repeated(tmp_path, pattern):
    whole, before = run(tmp_path), record_files(tmp_path)
    next(tmp_path.glob(pattern)).write_text("{")
    assert len(Results(tmp_path).damaged) == 1
    with pytest.raises(InputError, match="budget"):
        run(tmp_path, evals=31)
    assert_frame_equal(run(tmp_path).runs, whole.runs)
    assert record_files(tmp_path) == before


def test_a_newer_format_is_refused_and_kept(tmp_path):
    run(tmp_path)
    path = next(iter(record_files(tmp_path)))
    path.write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2"):
        run(tmp_path)
    assert path.read_text() == '{"format": 2}'


def test_a_run_that_raises_is_recorded_ranks_last_and_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setenv("ACCIDENT", str(tmp_path / "orders"))
    (tmp_path / "orders").write_text("raise")
    results = run(tmp_path / "study", algorithms=Accident())
    assert list(results.runs.status) == ["done", "failed", "done"]
    assert results.runs["rank"][1] == 3
    assert results.runs.note[1].startswith("ZeroDivisionError: as ordered")
    (tmp_path / "orders").unlink()
    assert set(run(tmp_path / "study", algorithms=Accident()).runs.status) == {"done"}


def test_what_only_failed_may_be_mended_and_is_then_held_to(tmp_path):
    assert set(run(tmp_path, Bowl(centre="?"), Darts(low="?")).runs.status) == {"failed"}
    assert set(run(tmp_path).runs.status) == {"done"}
    with pytest.raises(InputError, match="other values"):
        run(tmp_path, Bowl(centre=0.5))


def test_shards_merge_into_the_whole_study_also_by_plain_copying(tmp_path):
    study = ([Bowl(), Seesaw(knows_front=False)], [Darts(), Darts(0.1)])
    shards = [run(tmp_path / str(i), *study, shard=(i, 5)) for i in range(1, 6)]
    assert [len(shard.runs) for shard in shards] == [3, 3, 2, 2, 2]
    merge([shard.folder for shard in shards], tmp_path / "merged")
    for shard in shards:
        shutil.copytree(shard.folder, tmp_path / "copied", dirs_exist_ok=True)
    for name in ("merged", "copied"):
        assert_frame_equal(
            numbers(Results(tmp_path / name)), numbers(run(tmp_path / "whole", *study))
        )


def test_different_studies_never_mix(tmp_path):
    run(tmp_path / "a", shard=(1, 2))
    run(tmp_path / "b", shard=(2, 2), evals=31)
    with pytest.raises(InputError, match="budget"):
        merge([tmp_path / "a", tmp_path / "b"], tmp_path / "merged")
    assert not (tmp_path / "merged").exists()
    shutil.copytree(tmp_path / "b", tmp_path / "a", dirs_exist_ok=True)
    with pytest.raises(InputError, match=r"seed-1\.json holds a different problem"):
        Results(tmp_path / "a")


def test_someone_else_s_files_are_not_overwritten(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match=r"runs\.csv would be overwritten"):
        run(tmp_path)


@pytest.mark.filterwarnings("ignore:.*LaterBattery adds")
def test_a_fingerprint_follows_what_defines_a_site_and_not_how_it_is_written():
    class LaterBattery(mp.Battery):
        new_key: str = ""

    def definition(battery=mp.Battery, name="bank", **more):
        bank = battery(name=name, capacity_kwh=10, max_kw=5, **more)
        site = mp.Microgrid(batteries=[bank], grid=mp.Grid(buy_price=[1, 2]))
        return fingerprint(mp.DispatchProblem(site))["definition"]

    assert definition() == definition(LaterBattery) == definition(name="other", soc_min=0)
    assert definition() != definition(LaterBattery, new_key="set")
