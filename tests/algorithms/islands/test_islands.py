import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import moocore
import numpy as np
import pytest
from algorithms.toys import Fragile, Toy, with_workers_started
from numpy.testing import assert_array_equal
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.problems import get_problem

import pymg_algorithms as ma
import pymg_problems as mp
from pymg_algorithms.islands.running import WorkerIsland
from pymg_algorithms.parallel import hosts
from pymg_algorithms.parallel.workers import Workers

pg = pytest.importorskip("pygmo")


def group(*fitness, first_id=0):
    ids = np.arange(len(fitness), dtype=np.uint64) + first_id
    return ids, np.array(fitness, float)[:, :2], np.array(fitness, float)


def test_policies_rank_by_feasibility_then_front_and_drop_copies():
    shape = (2, 0, 2, 0, 1, np.zeros(1))  # two objectives and an inequality
    locals_ = group([0, 0, 5], [1, 3, 0], [4, 4, 0], [3, 1, -1])
    assert sorted(ma.SelectBest(2).select(locals_, *shape)[0]) == [1, 3]
    migrants = group([1, 3, 0], [2, 2, 0], [-1, -1, 9], first_id=10)
    assert list(ma.ReplaceWorst().replace(locals_, *shape, migrants)[0]) == [1, 2, 3, 11]


def test_mixed_islands_spend_the_exact_budget_migrate_and_keep_their_state():
    algorithms = [ma.SaCIDEr(gen=10), "pde", DE(pop_size=20), pg.sade(gen=15)]
    islands = ma.archipelago(Toy(constrained=True), algorithms, 4, 20, seed=1)
    counts = []
    best = ma.evolve_until(islands, 6_001, lambda so_far: counts.append(so_far.n_evals))
    assert isinstance(islands, pg.archipelago) and len(islands.get_migration_log()) > 0
    assert best.n_evals == counts[-1] == 6_001 and not best.interrupted
    assert best.F.shape == (1, 1) and best.F.item() == pytest.approx(1, abs=1e-2)
    assert best.violation.tolist() == [0]
    assert sum(island.get_algorithm().extract(object).n_evals for island in islands) == 6_001
    islands.evolve()
    islands.wait_check()
    assert ma.best_of(islands).n_evals == 6_001 + 20 * (10 + 20 + 20 + 15)


def test_unconnected_islands_repeat_and_differ_from_each_other():
    def populations():
        islands = ma.archipelago(get_problem("g6"), ma.SaCIDEr(gen=5), 2, 10, "unconnected", seed=3)
        ma.evolve_until(islands, 200)
        return [island.get_population().get_x() for island in islands]

    first, again = populations(), populations()
    assert_array_equal(first, again)
    assert not np.isin(first[0], first[1]).any()


@pytest.mark.parametrize("name", ["shipboard-harbor", "shipboard-voyage", "hres-sizing", "toy"])
def test_nsga2_islands_return_a_feasible_merged_front(name):
    problem = Toy(2, constrained=True) if name == "toy" else mp.get_problem(name)
    made = ma.archipelago(problem, ma.to_pygmo(NSGA2(16), gen=3), 2, 16, seed=1)
    islands = pg.archipelago(t=pg.ring())
    for island in made:  # in threads, which spares each case the start of its workers
        parts = {"algo": island.get_algorithm(), "pop": island.get_population()}
        policies = {"s_pol": island.get_s_policy(), "r_pol": island.get_r_policy()}
        islands.push_back(udi=InThread(), **parts, **policies)
    best = ma.evolve_until(islands, 320)
    assert len(best.F) > 1 and moocore.is_nondominated(best.F).all() and not best.violation.any()
    assert_array_equal(problem.evaluate(best.X, return_values_of=["F"]), best.F)
    assert len(islands.get_migration_log()) > 0


class InThread:
    def run_evolve(self, algorithm, population):
        return algorithm, algorithm.evolve(population)


class Brittle(Toy):
    def objectives(self, X):
        if len(self.seen) > 10:
            raise ZeroDivisionError("the model broke")
        return super().objectives(X)


def test_an_error_in_a_worker_reaches_the_caller():
    with_workers_started(2)
    islands = ma.archipelago(Brittle(), "jade", 2, 10)
    islands.evolve()
    with pytest.raises(RuntimeError, match="the model broke"):
        islands.wait_check()
    with pytest.raises(ZeroDivisionError, match="the model broke"):
        ma.archipelago(Fragile(), "jade", 2, 10)
    with pytest.raises(RuntimeError, match=r"Island \d \(JADE\) failed with Zero.*model broke"):
        ma.evolve_until(islands, 500)
    assert ma.best_of(islands).n_evals == 20


def test_mistakes_show_before_any_worker_starts():
    with pytest.raises(ma.UnsuitableProblemError, match="one objective"):
        ma.archipelago(Toy(2), ["sacide-r", "pde"])
    with pytest.raises(ValueError, match='Did you mean "ring"'):
        ma.archipelago(Toy(), "pde", topology="rign")
    with pytest.raises(ValueError, match="3 algorithms for 2 islands"):
        ma.archipelago(Toy(), ["pde"] * 3, 2)
    with pytest.raises(ValueError, match="at least 4"):
        ma.archipelago(Toy(), "pde", pop_size=2)


class Stuck(Toy):
    """Hangs after the first round."""

    def objectives(self, X):
        if len(self.seen) > 20:
            time.sleep(600)
        return super().objectives(X)


def test_ctrl_c_stops_the_workers_and_keeps_the_best_so_far():
    hosts.end_spares()
    others = multiprocessing.active_children()
    with_workers_started(2)
    islands = ma.archipelago(Stuck(), ma.SaCIDEr(gen=1), 2, 10, seed=1)
    rounds = []

    def press_soon(best):
        rounds.append(best)
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        best = ma.evolve_until(islands, 10**6, press_soon)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert best.interrupted and best.n_evals == 40 == ma.best_of(islands).n_evals
    assert_array_equal(best.X, rounds[0].X)
    assert set(multiprocessing.active_children()) <= set(others)
    assert islands.status == pg.evolve_status.idle


class StuckInMidRound(Toy):
    """Asks for Ctrl-C in the third generation of a round, and hangs."""

    def __init__(self):
        super().__init__()
        self.caller = os.getpid()

    def objectives(self, X):
        if len(self.seen) == 31:
            os.kill(self.caller, signal.SIGINT)
            time.sleep(600)
        return super().objectives(X)


def test_ctrl_c_keeps_the_finished_batches_of_a_long_round_and_the_run_goes_on():
    with_workers_started(1)
    islands = ma.archipelago(StuckInMidRound(), "jade", 1, 10, seed=1)
    twin = ma.archipelago(Toy(), "jade", 1, 10, seed=1)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        best = ma.evolve_until(islands, 10**6)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert best.interrupted and best.n_evals == 30
    assert_array_equal(best.X, ma.evolve_until(twin, 30).X)
    later = ma.evolve_until(islands, 50)
    assert later.n_evals == 50 and later.F <= best.F


def test_workers_share_out_the_threads():
    workers = Workers(os.cpu_count())
    limits = workers.map(lambda _: os.environ["NUMBA_NUM_THREADS"], [()])
    workers.close()
    assert limits == ["1"]


def test_a_script_needs_no_guard_and_a_plain_archipelago_works(tmp_path):
    (tmp_path / "ours.py").write_text("""
import pymg_algorithms as ma
class Bowl:
    def fitness(self, x): return [x @ x]
    def get_bounds(self): return [-1, -1], [1, 1]
islands = ma.archipelago(Bowl(), "jade", 1, 10)
print(ma.evolve_until(islands, 600).F.item())
""")
    (tmp_path / "plain.py").write_text("""
import pygmo as pg, pymg_algorithms as ma
if __name__ == "__main__":
    pg.mp_island.init_pool(1)
    islands = pg.archipelago(2, algo=ma.SaCIDEr(gen=99), prob=pg.ackley(2), pop_size=20, seed=1)
    islands.evolve()
    islands.wait_check()
    print(ma.best_of(islands).F.item())
""")
    for script in tmp_path.iterdir():
        done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
        assert (done.returncode, done.stderr) == (0, "")
        assert float(done.stdout) < 1e-3


def test_an_unpickled_archipelago_has_one_pool():
    pickled = pickle.dumps(ma.archipelago(Toy(), "jade", 8, 10))
    gc.collect()
    islands, other = pickle.loads(pickled), ma.archipelago(Toy(), "jade", 2, 10)
    pools = {id(island.extract(WorkerIsland).workers) for island in islands}
    assert len(pools) == 1 and id(other[0].extract(WorkerIsland).workers) not in pools


def test_a_topology_may_come_with_its_vertices():
    for topology in (pg.fully_connected(4), pg.topology(pg.fully_connected(2)), "full"):
        islands = ma.archipelago(Toy(), ma.SaCIDEr(gen=1), 4, 10, topology)
        assert sorted(islands.get_topology().get_connections(3)[0]) == [0, 1, 2]
    islands = ma.archipelago(Toy(), ma.SaCIDEr(gen=1), 4, 10, pg.fully_connected(4))
    assert ma.evolve_until(islands, 200).n_evals == 200 and islands.get_migration_log()
    with pytest.raises(ValueError, match="5 vertices, but n_islands is 4"):
        ma.archipelago(Toy(), "pde", 4, topology=pg.ring(5))
