"""Islands that stay in their workers, set against pygmo's own way of evolving them."""

import copy
import importlib
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from algorithms.toys import Toy, with_workers_started
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from studies.specimens import wait_until

import pymg_algorithms as ma
from pymg_algorithms.parallel import hosts
from pymg_algorithms.parallel.packing import pack
from pymg_algorithms.parallel.workers import n_cores

pg = pytest.importorskip("pygmo")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


class Bowl(Problem):
    """It never changes. With a folder, it notes each batch there, and may die once."""

    def __init__(self, n_var=3, n_obj=1, folder=None, dies_after=None):
        super().__init__(n_var=n_var, n_obj=n_obj, n_ieq_constr=1, xl=-4.0, xu=5.0)
        self.folder, self.dies_after = folder, dies_after

    def _evaluate(self, X, out, *args, **kwargs):
        out["F"] = np.column_stack([np.square(X - k).sum(axis=1) for k in range(self.n_obj)])
        out["G"] = 0.5 - X[:, :1]
        if self.folder:
            with Path(self.folder, "batches").open("a") as file:
                print(os.getpid(), len(X), file=file)
            if self.dies_after and len(batches(self.folder)) > self.dies_after:
                try:
                    Path(self.folder, "death").touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)


def batches(folder):
    return np.loadtxt(Path(folder, "batches"), int, ndmin=2)


def counts(islands):
    return [island.get_population().problem.get_fevals() for island in islands]


def sizes(islands):
    return [len(island.get_population()) for island in islands]


@pytest.fixture
def workers():
    return with_workers_started(2)


@pytest.mark.parametrize(
    ("name", "n_obj"),
    [
        *[(name, 1) for name in ("jade", "l-shade", "pde", "auto", "pygmo:sade", "pymoo:cmaes")],
        *[(name, 2) for name in ("nsga2", "auto", "pymoo:moead")],
    ],
)
def test_a_resident_island_ends_where_calls_of_evolve_do(name, n_obj, workers):
    algorithm = ma.get_algorithm(name, gen=2, budget=150)
    islands = ma.archipelago(Bowl(n_obj=n_obj), algorithm, 2, 10, "unconnected", seed=2)
    algorithm, population = islands[0].get_algorithm(), islands[0].get_population()
    for _ in range(7):
        algorithm = copy.deepcopy(algorithm)
        population = algorithm.evolve(population)
    ma.evolve_until(islands, 140)
    islands.evolve()
    islands.wait_check()
    ma.evolve_until(islands, 300)
    resident = islands[0].get_algorithm()
    rounding = 1e-8 if name == "pymoo:cmaes" else 0  # Its last digits differ between processes.
    assert_allclose(resident.extract(object).best.X, algorithm.extract(object).best.X, 0, rounding)
    assert counts(islands) == [population.problem.get_fevals()] * 2 == [150, 150]


def test_workers_evaluate_everything_and_outlive_an_archipelago(tmp_path, workers):
    for _ in range(2):
        ma.evolve_until(ma.archipelago(Bowl(folder=tmp_path), "jade", 2, 10), 777)
    assert set(batches(tmp_path)[:, 0]) == set(workers)
    assert batches(tmp_path)[:, 1].sum() == 2 * 777


def test_a_round_moves_little_but_migrants(workers):
    def n_bytes(n_rounds):
        islands = ma.archipelago(Bowl(200), ma.get_algorithm("jade", gen=1), 2, 100, seed=1)
        before = sum(host.n_bytes for host in hosts._spares)
        ma.evolve_until(islands, 200 * (1 + n_rounds))
        return sum(host.n_bytes for host in hosts._spares) - before

    an_island_and_round = (n_bytes(60) - n_bytes(10)) / 50 / 2
    assert an_island_and_round < 8 * 200 * 10  # two rows each way and a best, of a hundred


def test_the_caller_stands_in_while_workers_start(tmp_path):
    hosts.end_spares()
    cold = ma.archipelago(Bowl(folder=tmp_path), "jade", 2, 10, "unconnected", seed=1)
    ma.evolve_until(cold, 2_000)
    assert batches(tmp_path)[0, 0] == os.getpid() and batches(tmp_path)[:, 1].sum() == 2_000
    with_workers_started(2)
    warm = ma.archipelago(Bowl(), "jade", 2, 10, "unconnected", seed=1)
    assert_array_equal(ma.evolve_until(warm, 2_000).X, ma.best_of(cold).X)


def test_a_dead_workers_islands_go_on_from_where_they_were(tmp_path, workers):
    def ends(**options):
        algorithm = ma.get_algorithm("jade", gen=2)
        islands = ma.archipelago(Bowl(**options), algorithm, 3, 10, "unconnected", seed=1)
        assert ma.evolve_until(islands, 900).n_evals == 900
        return [island.get_population().get_x() for island in islands]

    assert_array_equal(ends(), ends(folder=tmp_path, dies_after=40))
    assert (tmp_path / "death").exists()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(4, 12), min_size=2, max_size=5),
    st.integers(60, 400),
    st.sampled_from(["ring", "full"]),
    st.sampled_from([0, 1, 0.5, 20]),
)
def test_any_layout_keeps_its_sizes_its_budget_and_its_best(layout, n_evals, topology, rate):
    algorithm, problem, seen = ma.get_algorithm("jade", gen=2), Bowl(), []
    islands = ma.archipelago(
        problem, algorithm, pop_size=layout, topology=topology, migration_rate=rate
    )
    best = ma.evolve_until(islands, n_evals, seen.append)
    assert sizes(islands) == layout and sum(counts(islands)) == best.n_evals == n_evals
    assert_array_equal(problem.evaluate(best.X)[0], best.F)
    assert_array_equal(best.X, ma.best_of(islands).X)
    scores = [(each.violation.item(), each.F.item()) for each in [*seen, best]]
    assert scores == sorted(scores, reverse=True)
    assert rate or not islands.get_migration_log()


def test_seconds_end_a_run_and_stretch_its_schedule(workers):
    endless = [ma.get_algorithm(name, gen=10**6) for name in ("l-shade", "pygmo:de")]
    islands = ma.archipelago(Bowl(), endless, 2, 30)
    start = time.monotonic()
    best = ma.evolve_until(islands, seconds=0.5)
    assert time.monotonic() - start >= 0.5 and best.n_evals == sum(counts(islands))
    assert islands[0].get_algorithm().extract(object).n_breeding() == 4
    assert ma.evolve_until(islands, best.n_evals + 99, seconds=600).n_evals == best.n_evals + 99
    for limits, message in [({}, "needs a limit"), ({"seconds": 0}, "above 0")]:
        with pytest.raises(ValueError, match=message):
            ma.evolve_until(islands, **limits)


def test_a_size_that_an_algorithm_asks_for_is_used_or_named(workers):
    algorithms = [
        ma.SaCIDEr(pop_size=12),
        ma.SaCIDEr(),
        "nsga2",
        NSGA2(14),
        ma.ParallelDE(n_subpops=2),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sizes(ma.archipelago(Bowl(), algorithms)) == [12, 40, 40, 14, 20]
        assert sizes(ma.archipelago(Bowl(), algorithms[:2], pop_size=[12, 8])) == [12, 8]
    with pytest.warns(UserWarning, match="island 1 has a pop_size of 100, which .* 8 replaces"):
        ma.archipelago(Bowl(), ["jade", ma.SaCIDEr(pop_size=100)], 2, 8)
    with pytest.raises(ValueError, match="2 sizes for 3 islands"):
        ma.archipelago(Bowl(), "jade", 3, [8, 9])


def test_policies_and_pygmos_migration_settings_act(workers):
    algorithm = ma.get_algorithm("jade", gen=1)
    policies = {"s_pol": pg.select_best(3), "r_pol": pg.fair_replace(3)}
    one_way = pg.free_form()
    one_way.add_vertex(), one_way.add_vertex(), one_way.add_edge(1, 0)
    islands = ma.archipelago(Bowl(), algorithm, 2, 10, one_way, seed=1, **policies)
    ma.evolve_until(islands, 40), ma.evolve_until(islands, 400)
    assert [len(ids) for ids, _, _ in islands.get_migrants_db()] == [3, 3]
    log = islands.get_migration_log()
    assert {entry[4:] for entry in log} == {(1, 0)}
    assert all(np.square(x).sum() == fitness[0] for _, _, x, fitness, _, _ in log)
    assert len(pickle.loads(pickle.dumps(islands)).get_migration_log()) == len(log)
    shared = ma.archipelago(Bowl(), algorithm, 2, 20, migration_rate=0.25)
    ma.evolve_until(shared, 80)
    assert [len(ids) for ids, _, _ in shared.get_migrants_db()] == [5, 5]
    for problem, options, message in [
        (Bowl(n_obj=2), policies, "cannot take constraints with several"),
        (Bowl(), policies | {"migration_rate": 1}, "migration_rate or s_pol"),
        (Bowl(), {"migration_rate": 1.5}, "a share of the population"),
    ]:
        with pytest.raises(ValueError, match=message):
            ma.archipelago(problem, "nsga2", **options)


def test_a_callback_may_read_and_change_the_islands(workers):
    islands = ma.archipelago(Toy(), ma.get_algorithm("jade", gen=1), 2, 10, "unconnected")

    def plant_the_optimum(best):
        assert sum(counts(islands)) >= best.n_evals
        population = islands[1].get_population()
        population.set_xf(0, [1, 1, 1], [0])
        islands[1].set_population(population)

    assert ma.evolve_until(islands, 200, plant_the_optimum).F.item() == 0
    # What evaluating did to the problem has come back too.
    seen = [len(island.get_population().problem.extract(Toy).all_seen) for island in islands]
    assert seen == counts(islands) == [100, 100]


def test_an_edited_module_does_not_run_stale(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for level in (1, 22):
        (tmp_path / "level_bowl.py").write_text(
            f"SHIFT = 1\nclass Level:\n def fitness(self, x): return [{level}]\n"
            " def get_bounds(self): return [0], [1]"
        )
        module = importlib.reload(importlib.import_module("level_bowl"))
        with_workers_started(1)
        assert ma.best_of(ma.archipelago(module.Level(), "random", 1, 4)).F.item() == level
    module.SHIFT = 3
    with pytest.warns(UserWarning, match="A worker has another level_bowl.SHIFT than"):
        ma.archipelago(module.Level(), "random", 1, 4)
    del sys.modules["level_bowl"]


def test_an_island_that_is_added_joins_the_workers(workers):
    islands = ma.archipelago(Toy(), "jade", 2, 10, "unconnected")
    islands.push_back(algo=ma.from_pygmo(pg.de(gen=50)), prob=Toy(), size=10)
    assert ma.evolve_until(islands, 100).n_evals == 100
    islands[0].set_algorithm(pg.algorithm(pg.de(gen=5)))
    with pytest.warns(UserWarning, match="may overrun the limit"):
        assert ma.evolve_until(islands, 103).n_evals == 152


@pytest.mark.skipif(not Path("/proc").exists() or n_cores() < 2, reason="reads /proc")
@pytest.mark.parametrize("ending", ["pass", "os.kill(os.getpid(), 9)"])
def test_no_worker_outlives_its_caller(ending):
    program = f"""
import os, time
from pymg_algorithms.parallel.hosts import hire
host = hire(1)
print(host.submit(lambda _: os.getpid()).result(), flush=True)
host.submit(lambda _: time.sleep(600))
{ending}"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    status = Path(f"/proc/{int(done.stdout)}/status")
    wait_until(lambda: not status.exists() or "zombie" in status.read_text())
    assert b"Traceback" not in done.stderr


def test_a_packed_net_opens_when_it_is_touched():
    import pandapower as pp
    from pandapower.networks import case9
    from pandapower.toolbox import nets_equal

    net = case9()
    for touch in (lambda net: net.bus, lambda net: net["bus"], lambda net: dict(net)["bus"]):
        packed = pickle.loads(pack(pickle.loads(pack(net))))
        assert type(packed) is not pp.pandapowerNet
        assert touch(packed).equals(net.bus) and type(packed) is pp.pandapowerNet
    assert nets_equal(copy.deepcopy(pickle.loads(pack(net))), net)
