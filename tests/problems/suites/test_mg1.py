"""mg1 is frozen. `mg1_pins.csv` holds what `measured` gave when it was published."""

import functools
import hashlib
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymg_problems as mp
from pymg_problems.catalog import family_of
from pymg_problems.suites.mg1 import SUITE, shapes
from pymg_problems.suites.mg1.draws import Digits
from pymg_problems.suites.mg1.names import DATA_FOLDER, FAMILIES, SIZES, Instance
from pymg_studies import Study
from pymg_studies.storage.archive import read_archive
from pymg_studies.storage.fingerprint import fingerprint, probe_points
from scripts.rebuild_mg1 import make_shapes

PINS = Path(__file__).with_name("mg1_pins.csv")
problem_of = functools.cache(mp.get_problem)


def measured(name):
    problem = problem_of(name)
    points = np.vstack([(problem.xl + problem.xu) / 2, probe_points(problem)])
    F, G = problem.evaluate(points, return_values_of=["F", "G"])
    return {
        "definition": fingerprint(problem)["definition"],
        "variables": problem.n_var,
        "middle": F[0].sum(),
        "probes": F[1:].sum(),
        "violation": G.clip(min=0).sum(),
        "reference": problem.reference().F[0, 0],
        "baseline": problem._baseline_value(),
    }


def members(family):
    return [name for name in SUITE.problems if family_of(name) == family]


def test_the_suite_has_eight_families_three_sizes_and_five_instances():
    pins = pd.read_csv(PINS, index_col="name")
    assert mp.list_problems(suite="mg1") == list(pins.index)
    assert len(pins) == pins.definition.nunique() == 8 * 3 * 5
    assert {family_of(name) for name in mp.list_problems("mg1-quick")} == set(FAMILIES)
    assert sum(path.stat().st_size for path in DATA_FOLDER.parents[2].glob("**/data/*")) < 5e6


@pytest.mark.parametrize("family", FAMILIES)
def test_the_problems_are_frozen(family):
    pins = pd.read_csv(PINS, index_col="name")
    for name in members(family):
        found, pinned = measured(name), pins.loc[name].to_dict()
        assert found.pop("definition") == pinned.pop("definition"), name
        assert found == pytest.approx(pinned, rel=1e-7, abs=1e-7), name
        assert found["baseline"] > 1.02 * found["reference"], name


@pytest.mark.parametrize("family", FAMILIES)
def test_each_reference_is_proven_and_a_point_of_the_box_reaches_it(family):
    for name in members(family):
        problem = problem_of(name)
        best = problem.reference(time_limit_s=1e-9)
        F, G = problem.evaluate(best.X, return_values_of=["F", "G"])
        assert best.status == "optimal" and (G <= 0).all(), name
        assert ((problem.xl <= best.X) & (problem.xu >= best.X)).all(), name
        np.testing.assert_allclose(F, best.F, rtol=1e-6, err_msg=name)
        np.testing.assert_allclose(best.F.min(axis=0), best.lower_bound, rtol=2e-3, err_msg=name)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_reference_passes_the_independent_check_and_the_baseline_is_the_summarys(family):
    problem = problem_of(f"mg1-{family}-small-1")
    x = problem.reference().X[0]
    assert problem.verify(x).feasible
    assert problem._baseline_value() == pytest.approx(problem.summary(x)["baseline_cost"])
    twin = pickle.loads(pickle.dumps(mp.get_problem(problem.name())))
    np.testing.assert_array_equal(twin.pareto_front(), problem.reference().F)


@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "carbon"])
def test_solving_again_gives_the_stored_optimum(family):
    problem = problem_of(f"mg1-{family}-large-2")
    fresh = problem._points_of(problem._solve_exactly(60))[1]
    assert fresh == pytest.approx(problem.reference().F, rel=1e-6)


def test_the_feeders_limits_bind():
    for name in members("feeder"):
        table = problem_of(name).schedule(problem_of(name).reference().X[0])
        is_full = table.filter(like="loading").max(axis=1) > 99.99
        assert (is_full | (table.vm_min_pu < 0.95001) | (table.vm_max_pu > 1.04999)).any(), name


def test_the_numbers_come_from_sha_256_and_not_from_numpy(monkeypatch):
    digests = [hashlib.sha256(b"mg1-ev-large-7/%d" % count).hexdigest() for count in range(3)]
    drawn = Digits(Instance("ev", "large", 7)).series(0, 2**32, 3)
    assert drawn.tolist() == [int(digest[:8], 16) for digest in digests]
    before = fingerprint(mp.get_problem("mg1-ev-large-7"))
    monkeypatch.setattr(np, "random", None)
    again = mp.get_problem("mg1-ev-large-7")
    monkeypatch.undo()
    assert fingerprint(again) == before


def test_the_shapes_are_those_of_their_sources():
    fresh = make_shapes()
    assert fresh.keys() == shapes.stored().keys()
    for key, values in fresh.items():
        np.testing.assert_allclose(shapes.stored()[key], values, atol=1, err_msg=key)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from([family for family in FAMILIES if family != "carbon"]),
    st.sampled_from(SIZES[:2]),
    st.integers(6, 10**12),
)
def test_a_fresh_instance_can_be_solved_and_beats_its_baseline(family, size, number):
    name = f"mg1-{family}-{size}-{number}"
    problem = mp.get_problem(name)
    assert (problem.name(), family_of(name), problem.pareto_front()) == (name, family, None)
    assert 0 < problem.reference().F[0, 0] < problem._baseline_value()


def test_the_schedule_form_has_the_same_optimum():
    compact = problem_of("mg1-island-small-3")
    plain = mp.get_problem(compact.name(), form="schedule")
    assert plain.variable_names != compact.variable_names
    assert plain.pareto_front() == pytest.approx(compact.reference().F)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mg1", {}, "a suite of 120 problems"),
        ("mg1-iland-small-1", {}, "mg1-island-small-1"),
        ("mg1-island-small-0", {}, "There is no problem"),
        ("mg1-island-small-01", {}, "There is no problem"),
        ("mg1-island-small-1", {"form": "short"}, '"schedule" or "compact"'),
        ("mg1-island-small-1", {"seed": 2}, 'no option "seed"'),
        ("mg1-sizing-small-1", {"form": "schedule"}, "only one form"),
    ],
)
def test_mistakes_are_named(name, options, message):
    with pytest.raises(mp.InputError, match=message):
        mp.get_problem(name, **options)


def test_a_site_that_fails_without_control_has_no_baseline():
    site = mp.Microgrid(
        loads=[mp.Load(name="load", power_kw=[10, 30])],
        batteries=[mp.Battery(name="bank", capacity_kwh=40, max_kw=20)],
        grid=mp.Grid(buy_price=[0.1, 0.2], max_import_kw=30),
    )
    weak = site.model_copy(update={"grid": mp.Grid(buy_price=[0.1, 0.2], max_import_kw=20)})
    assert mp.DispatchProblem(site)._baseline_value() == pytest.approx(10 * 0.1 + 30 * 0.2)
    assert mp.DispatchProblem(site, "emissions")._baseline_value() is None
    assert mp.DispatchProblem(weak)._baseline_value() is None


def test_the_archive_is_that_of_todays_problems_and_algorithms(tmp_path):
    archive = read_archive(SUITE.archive)
    assert list(archive["problems"]) == SUITE.problems and len(archive["algorithms"]) == 8
    names = ["mg1-tariff-small-1", "mg1-feeder-small-1"]
    study = Study(names, ["auto", "l-shade"], runs=1, evals=SUITE.evals)
    for run in study.run(tmp_path, workers=1).runs.itertuples():
        stored = archive["problems"][run.problem]["entries"][run.algorithm]["runs"]
        # Another processor may round differently, and so take another path.
        assert run.best == pytest.approx(stored[0]["best"], rel=0.01)
