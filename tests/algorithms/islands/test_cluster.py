"""Islands on a real Dask cluster, on loopback."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from algorithms.toys import Toy
from numpy.testing import assert_array_equal
from studies.specimens import dask_cluster, wait_until

import pymg_algorithms as ma
from pymg_algorithms.parallel import cluster
from pymg_studies.cli import main

pytest.importorskip("pygmo")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


class Watched(Toy):
    """Notes each process that evaluates it. Once `hang` exists, the first to see it stops there."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)

    def objectives(self, X):
        self.seen.clear()
        (self.folder / f"{os.getpid()}.pid").touch()
        try:
            (self.folder / "hang").rename(self.folder / f"{os.getpid()}.hanging")
        except FileNotFoundError:
            return super().objectives(X)
        time.sleep(120)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, its two workers by process id, and its own process."""
    worker = ["--nthreads", "1", "--no-nanny"]
    with dask_cluster(tmp_path_factory.mktemp("dask"), worker, worker) as (address, processes):
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, {process.pid: process for process in processes[1:]}, processes[0]


def test_the_command_solves_on_the_cluster(dask, tmp_path, capsys):
    words = ["solve", "cec2006-g06", "-a", "jade", "--evals", "3000", "--out", str(tmp_path)]
    with pytest.raises(SystemExit) as ending:
        main([*words, "--islands", "2", "--scheduler", dask[0]])
    assert ending.value.code == 0
    assert f"on 2 islands at {dask[0]}" in capsys.readouterr().out
    assert (tmp_path / "solution.csv").exists()
    with pytest.raises(SystemExit, match="2"):
        main([*words, "--scheduler", dask[0]])
    assert "Give --islands N too" in capsys.readouterr().err


def test_a_client_in_place_of_an_address_is_told_its_address(dask):
    with (
        distributed.Client(dask[0], set_as_default=False) as client,
        pytest.raises(ConnectionError, match=f'Give its address, "{dask[0]}"'),
    ):
        ma.archipelago(Toy(), "pde", scheduler=client)


def test_a_killed_workers_island_goes_on_elsewhere_and_loses_nothing(dask, tmp_path):
    address, workers, _ = dask

    def made():
        algorithm = ma.SaCIDEr(gen=5)
        return ma.archipelago(Watched(tmp_path), algorithm, 2, 10, "unconnected", 1, address)

    unharmed = ma.evolve_until(made(), 620)
    assert {int(path.stem) for path in tmp_path.glob("*.pid")} == set(workers)

    islands = made()
    islands.evolve(2)
    islands.wait_check()
    before = ma.best_of(islands)
    (tmp_path / "hang").touch()

    def kill_the_one_that_hangs():
        wait_until(lambda: any(tmp_path.glob("*.hanging")))
        victim = workers[int(next(tmp_path.glob("*.hanging")).stem)]
        victim.kill()
        return victim.wait()

    with ThreadPoolExecutor() as pool:
        ending = pool.submit(kill_the_one_that_hangs)
        best = ma.evolve_until(islands, 620)
    assert ending.result() == -signal.SIGKILL
    assert [island.get_population().problem.get_fevals() for island in islands] == [310, 310]
    assert best.F < before.F
    assert_array_equal(best.X, unharmed.X)


def test_a_lost_scheduler_is_named_and_the_best_so_far_remains(dask, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 2)  # Dask tries this long to reconnect.
    islands = ma.archipelago(Toy(), ma.SaCIDEr(gen=1), 2, 10, scheduler=dask[0])
    seen = []
    with pytest.raises(ConnectionError, match=f"scheduler at {dask[0]} was lost"):
        ma.evolve_until(islands, 10_000, lambda b: (seen.append(b), dask[2].kill(), dask[2].wait()))
    kept = ma.best_of(islands)
    assert 40 <= seen[-1].n_evals <= kept.n_evals <= 60 and kept.F <= seen[-1].F


@pytest.mark.parametrize("listens", [False, True], ids=["refuses", "stays silent"])
def test_an_address_that_does_not_answer_is_an_error(listens, monkeypatch):
    assert cluster.CONNECT_TIMEOUT_S <= 5
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"No Dask scheduler answers at {address}"):
            ma.archipelago(Toy(), "pde", scheduler=address)
