"""Programs and stored studies of every release keep working. Never edit a release's folder."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from released import surface

import pymg_problems as mp
from pymg_studies import Results, Study, merge

RELEASES = sorted(path.parent.name for path in surface.HERE.glob("*/interface.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def recorded(release, name):
    return json.loads((surface.HERE / release / f"{name}.json").read_text())


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path):
    return shutil.copytree(surface.HERE / release / "study", tmp_path / "study")


def test_every_call_still_binds_alike(release):
    now = surface.signatures()
    for name, old in recorded(release, "interface")["signatures"].items():
        new = now[name]
        for key, (kind, default) in old.items():
            assert new[key][0] == kind, f"{name}: {key}"
            assert default in ("required", new[key][1]), f"{name}: {key}"
        in_order = [key for key in old if old[key][0] in POSITIONAL]
        assert list(new)[: len(in_order)] == in_order, name
        for key in new.keys() - old.keys():
            assert new[key][1] != "required" or new[key][0].startswith("VAR"), f"{name}: {key}"


def test_every_flag_and_name_is_still_there(release):
    old, now = recorded(release, "interface"), surface.flags()
    for command, flags in old["flags"].items():
        assert flags.items() <= now[command].items()
    assert set(old["names"]) <= set(surface.names())


@pytest.mark.parametrize(
    ("made_by", "label"), [(name, label) for name in RELEASES for label in recorded(name, "values")]
)
def test_problems_keep_their_variables_and_values(made_by, label):
    old, new = recorded(made_by, "values")[label], surface.values(surface.problem_called(label))
    assert [name for name in new["names"] if name in old["names"]] == old["names"]
    for key, numbers in old["numbers"].items():
        np.testing.assert_allclose(new["numbers"][key], numbers, rtol=1e-7, atol=1e-8, err_msg=key)


def assert_holds_the_old_runs(results, release):
    old = pd.read_csv(surface.HERE / release / "runs.csv").drop(columns=["note", "rank"])
    new = results.runs.loc[results.runs["seed"] <= 2, old.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(new, old, check_dtype=False)


def test_a_stored_study_is_reported(release, stored):
    results = Results(stored)
    assert_holds_the_old_runs(results, release)
    page = results.report().read_text("utf-8")
    assert all(name in page for name in results.runs["problem"])
    assert "Re-checked by a replay of the schedule: feasible" in page


def test_a_stored_study_goes_on_with_a_further_seed(release, stored):
    files = {path: path.read_bytes() for path in stored.glob("runs/*/*/*.json")}
    n_old = len(Results(stored).runs)
    results = surface.study(release, runs=3).run(stored, workers=1, progress=False)
    assert results.runs.groupby("seed").size().to_dict() == dict.fromkeys((1, 2, 3), n_old / 2)
    assert (results.runs["status"] == "done").all()
    assert all(path.read_bytes() == content for path, content in files.items())
    assert_holds_the_old_runs(results, release)


def test_a_stored_study_merges_with_a_new_one(stored, tmp_path):
    n_stored = len(Results(stored).runs)
    new = Study([surface.SCENARIO], ["random"], runs=1, seed=9, evals=100)
    new.run(tmp_path / "new", workers=1, progress=False)
    merge([stored, tmp_path / "new"], tmp_path / "both")
    assert len(Results(tmp_path / "both").runs) == n_stored + 1


def test_a_stored_study_still_refuses_a_change_that_no_probe_shows(release, stored, tmp_path):
    name = {"25c3324": "dispatch.toml", "1ba6319": "grid-tied.toml"}[release]
    scenario = shutil.copytree(surface.SCENARIO.parent, tmp_path / "site") / name
    scenario.write_text(scenario.read_text().replace("max_export_kw = 60", "max_export_kw = 6000"))
    with pytest.raises(mp.InputError, match="its data have changed"):
        Study([scenario], ["random"], runs=3, evals=100).run(stored, workers=1)
