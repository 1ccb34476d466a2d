"""The short ways for a single point give the very bits of a batch."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixed_sites import mixed_microgrid
from random_sizing import random_sizing
from real_machines import with_real_machines
from real_stores import with_real_stores
from sites import demanding_microgrid, random_microgrid, sample

import pymg_problems as mp
from pymg_problems.numeric import binding
from pymg_problems.numeric.compiling import Kernel, kernel
from pymg_problems.suites.mg1.names import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def quick_from_the_third_call(monkeypatch):
    monkeypatch.setattr(binding, "_PLAIN_CALLS", 2)


def assert_alone_as_in_a_batch(problem, count=12):
    """The first batch is on fresh arrays. The rest reuse theirs, with other points before them."""
    X = np.vstack([sample(problem, count), problem.xl, problem.xu])
    batch = problem.batch_fitness(X).reshape(len(X), -1)
    for rows in (slice(None, None, -1), slice(None)):
        assert np.array_equal([problem.fitness(x) for x in X[rows]], batch[rows])
        assert np.array_equal(problem.batch_fitness(X[rows]), batch[rows].ravel())


def assert_alike(problem, monkeypatch):
    X = sample(problem, 6)
    batch = problem.batch_fitness(X).reshape(len(X), -1)
    before = X.copy()
    assert np.array_equal([problem.fitness(x) for x in X], batch)
    assert np.array_equal(X, before)
    with monkeypatch.context() as patch:
        patch.setattr(Kernel, "soonest_for", lambda kernel, *size: kernel.in_python)
        assert np.array_equal(problem.batch_fitness(X[:2]), batch[:2].ravel())


@settings(max_examples=12)
@given(st.integers(0, 999), st.booleans(), st.booleans(), st.booleans())
def test_bound_and_uncompiled_kernels_agree_with_a_batch(
    monkeypatch, seed, is_demanding, network, repair
):
    site = (
        demanding_microgrid(seed, network=network)
        if is_demanding
        else random_microgrid(seed, stops=True, network=network)
    )
    objectives = ["emissions", "cost"] + ["losses"] * network
    assert_alike(mp.DispatchProblem(site, objectives, repair=repair), monkeypatch)


@pytest.mark.parametrize("name", ["network-9", "shipboard-harbor", "economic-island"])
def test_so_do_the_papers_cases_and_their_penalised_forms(name, monkeypatch):
    assert_alike(problem := mp.get_problem(name), monkeypatch)
    assert_alike(problem.penalized(), monkeypatch)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_of_mg1_agrees(family):
    assert_alone_as_in_a_batch(mp.get_problem(f"mg1-{family}-medium-2").penalized(), 40)


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from(["schedule", "compact"]))
def test_so_does_a_site_with_any_keys(seed, form):
    site = mixed_microgrid(seed)
    if more := [None, with_real_machines, with_real_stores][seed % 3]:
        site = more(site, seed)
    assert_alone_as_in_a_batch(mp.DispatchProblem(site, ["cost", "emissions"], form=form))


@settings(max_examples=6)
@given(st.integers(0, 999), st.booleans())
def test_so_do_scenarios_and_the_compact_form_on_a_net(seed, network):
    site = demanding_microgrid(seed, network=network)
    assert_alone_as_in_a_batch(mp.DispatchProblem(site, form="compact"), 4)
    scenarios = mp.draw_scenarios(
        random_microgrid(seed, 6, True, network), 3, seed=seed, load_error=0.2
    )
    assert_alone_as_in_a_batch(mp.UncertainProblem(scenarios), 4)


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_so_does_any_sizing(seed):
    assert_alone_as_in_a_batch(mp.SizingProblem(random_sizing(seed), ["cost", "unserved"]), 3)


@pytest.mark.parametrize("form", ["schedule", "compact"])
def test_a_function_may_keep_its_schedules_and_read_them_later(form):
    kept = []

    @mp.batched
    def peak(schedules):
        kept.append(schedules)
        return schedules["grid_kw"].max(axis=1)

    site = mp.get_problem("economic-grid").microgrid
    problem = mp.DispatchProblem(site, [peak, "cost"], [peak], form=form, extra_costs=[peak])
    assert_alone_as_in_a_batch(problem)
    X = sample(problem, 2)
    fitness, first = problem.fitness(X[0]), kept[-1]
    problem.fitness(X[1])
    table = problem._table(X[0])
    assert list(first) == list(table)
    assert all(np.array_equal(first[name][0], table[name]) for name in table)
    peak_kw = table.grid_kw.max()
    assert fitness[[0, 1, -1]] == pytest.approx([peak_kw, table.cost.sum() + peak_kw, peak_kw])


@kernel
def weighted(given, rows, out):
    (values, gains), is_negated, offset = given
    for row in rows:
        out[row] = (-1 if is_negated else 1) * gains[0] * values[row, 1] + offset + gains[9]
    return len(rows)


@pytest.mark.parametrize("in_a_block", sorted({False, binding._IS_SYSTEM_V}))
def test_a_bound_kernel_gets_each_kind_of_argument_and_the_rows_asked_for(in_a_block, monkeypatch):
    monkeypatch.setattr(binding, "_IS_SYSTEM_V", in_a_block)
    values, rows, out = np.zeros((6, 3))[::2], np.array([2, 0, 1]), np.zeros(3)
    bound = binding.Bound(
        weighted, ((values, (0.5, *[0.0] * 8, 2.0)), True, -7), rows, out, rows=rows
    )
    for count in (3, 2, 1, 3, 0, 2):
        values += [[1], [2], [3]]
        out[:] = 0
        assert bound(count) == count
        wanted = np.isin(range(3), rows[:count]) * (-0.5 * values[:, 1] - 5)
        assert np.array_equal(out, wanted)
    assert bound._enter is not None


@pytest.mark.parametrize("name", ["economic-grid", "mg1-ev-small-1", "mg1-sizing-small-1"])
def test_threads_and_copies_share_no_working_memory(name):
    problem = mp.get_problem(name)
    X = sample(problem, 600)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(np.ravel([*pool.map(problem.fitness, X)]), problem.batch_fitness(X))
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).fitness(X[0]), problem.fitness(X[0]))


def test_a_subclass_keeps_its_own_scores():
    class Doubled(mp.DispatchProblem):
        def _score(self, X):
            scores = super()._score(X)
            return scores._replace(F=2 * scores.F)

    plain, doubled = (kind(random_microgrid(1)) for kind in (mp.DispatchProblem, Doubled))
    assert doubled.fitness(plain.xu)[0] == 2 * plain.fitness(plain.xu)[0]


@given(st.integers(0, 999), st.sampled_from([5, 96, 1536, 1537, 4000]), st.sampled_from([1, 1e4]))
def test_a_lone_design_agrees_even_if_its_batteries_never_fill(seed, n_periods, capacity_kwh):
    rng = np.random.default_rng(seed)
    battery = {"max_count": 9, "capacity_kwh": capacity_kwh, "max_kw": 1, "soc_initial": 0.5}
    site = mp.SizingSite(
        loads=[mp.Load(name="load", power_kw=rng.uniform(0, 9, n_periods))],
        pv=[mp.PVOption(name="pv", max_count=9, power_kw=rng.uniform(0, 2, n_periods))],
        batteries=[mp.BatteryOption(name=name, charge_efficiency=0.9, **battery) for name in "ab"],
        generators=[mp.GeneratorOption(name=name, max_count=2, rated_kw=0.7) for name in "cd"],
    )
    problem = mp.SizingProblem(site, ["loss_of_supply", "unserved", "fuel"])
    X = sample(problem, 4, seed)
    assert np.array_equal(np.ravel([problem.fitness(x) for x in X]), problem.batch_fitness(X))
