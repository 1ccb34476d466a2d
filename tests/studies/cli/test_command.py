import os
import re
import shutil
import signal
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies.specimens import SITE, environment, has_ended, wait_until

import pymg_problems as mp
from pymg_studies import Results

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
needs_mpi = pytest.mark.skipif(not MPIEXEC, reason="needs the mpi extra")


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "pymg_studies", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "compare" in done.stdout
    assert not re.search("numpy|pandas|pymoo|pymg_problems|pydantic", done.stderr)


def test_list(pymg):
    assert {*mp.list_problems(), "exact", "pde", "pymoo:de", "cec2013-f1"} <= {
        *pymg("list").split()
    }


def test_solve_reports_and_saves_what_it_found(pymg):
    text = pymg("solve economic-grid -a pde,pop_size=40 --evals 1001 --out out")
    problem, solution = mp.get_problem("economic-grid"), pd.read_csv("out/solution.csv").iloc[0]
    x, reference = solution.to_numpy()[1:], problem.reference().F[0, 0]
    assert problem.evaluate(x)[0] == pytest.approx(solution.cost)
    np.testing.assert_allclose(
        pd.read_csv("out/schedule.csv", index_col=0), problem.schedule(x), atol=1e-9
    )
    assert f"Gap to the reference: {100 * (solution.cost / reference - 1):.3g}%" in text
    assert "1,001 evaluations in" in text
    assert "Re-checked by a replay of the schedule: feasible." in text
    assert Path("out/schedule.png").read_bytes().startswith(b"\x89PNG")


def test_solve_saves_a_front_and_shows_a_compromise(pymg):
    text = pymg("solve hres-sizing -a pymoo:nsga2 --evals 300")
    front = pd.read_csv("results/hres-sizing/front.csv")
    assert f"The front has {len(front)} points" in text
    assert re.search(r"Compromise.*battery_count +\d+\n", text, re.DOTALL)
    np.testing.assert_allclose(
        mp.get_problem("hres-sizing").evaluate(front.values[:, 3:]), front.values[:, :3]
    )
    assert (front.battery_count % 1 == 0).all()
    assert len(pd.read_csv("results/hres-sizing/schedule.csv")) == 8760
    assert Path("results/hres-sizing/front.png").exists()


def test_a_site_is_solved_exactly_unless_told_otherwise(pymg):
    Path("site.toml").write_text(SITE)
    text = pymg("solve site.toml --time-limit 20 --out out")
    assert "exact solver, for at most 20 s" in text
    assert "Status: optimal" in text
    assert "Lower bound: 6," in text  # 30 kWh from the grid at 0.2
    assert pd.read_csv("out/solution.csv").cost[0] == pytest.approx(6)


def test_solve_prints_and_saves_the_summary(pymg):
    dear = SITE.replace("buy_price = 0.2", "buy_price = [0.2, 0.5]\nco2_kg_per_kwh = 0.4")
    Path("site.toml").write_text(dear + "max_import_kw = 25\nmax_export_kw = 0")
    text = pymg("solve site.toml --out out")
    for line in (
        r"Energy bought +2.00 +12.00 +10.00",
        r"Fuel and running +6.00 +0.00 +-6.00",
        r"Savings: 4.00 \(33.3% of the baseline\)",
        r"Baseline: The same site with no control",
        r"Peak import +10 +20  kW",
        r"CO2 +4 +12  kg",
        r"grid export limit +1  day 1, 01:00",
    ):
        assert re.search(line, text), line
    saved = pd.read_csv("out/summary.csv", index_col="figure")
    assert list(saved.loc["peak_import_kw"]) == [pytest.approx(10), "kW"]
    assert list(saved.loc["savings"]) == [pytest.approx(4), "currency"]
    assert list(pd.read_csv("out/binding_limits.csv").iloc[0]) == ["grid export limit", 1, 1]
    assert "proven optimal" in Path("out/report.html").read_text("utf-8")


def test_solving_a_test_function_loads_nothing_for_pictures_or_sites():
    code = "import sys, pymg_studies.cli.answer; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not re.search(r"matplotlib|pandapower|pymg_problems\.dispatch", done.stdout)


def test_a_site_that_cannot_be_served_says_where(pymg):
    Path("site.toml").write_text(SITE.replace("[10, 20]", "[10, 45]") + "max_import_kw = 10")
    assert "period 1 falls short by 5 kW" in pymg("solve site.toml", 1)
    text = pymg("solve site.toml -a pde --evals 400", 1)
    assert "Nothing feasible was found" in text
    assert "grid import limit: by up to 5" in text


def test_auto_takes_over_where_no_exact_solver_applies(pymg):
    assert "Searching with auto" in pymg("solve cec2006-g08 --evals 1000")


def test_an_infeasible_test_function_names_its_constraints(pymg):
    assert re.search(r"equality 1: fails by \d", pymg("solve cec2006-g05 -a pde --evals 100", 1))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve netwrok-9", 'Did you mean "network-9"'),
        ("solve isolated -a pymoo:dee", 'Did you mean "pymoo:de"'),
        ("solve isolated -a pde,popsize=5", "pop_size"),
        ("solve isolated,repiar=false", 'Did you mean "repair"'),
        ("solve isolated -a pde -a pso", "pymg compare"),
        ("solve isolated --evals 0", "--evals"),
        ("solve isolated --time-limit -1", "time limit"),
        ("solve isolated --topology full", "Give --islands N too"),
        ("solve isolated -a exact --islands 2", "Leave out --islands"),
        (f"solve isolated --out {os.devnull}/x", "not a writable folder"),
        ("solve shipboard-harbor -a pde", "objective"),
        ("solve nowhere.toml", "nowhere.toml"),
        ("check nowhere.toml", "nowhere.toml"),
        ("compare isolated --out out", "Name the algorithms"),
        ("compare isolated -a pde --out out --shard 0/2", "I from 1 to N"),
        ("compare isolated -a pde --out out --scheduler nonsense://", "No Dask scheduler"),
        ("report .", "not a study folder"),
        ("reproduce li2025 --quick --size paper", "contradicts"),
    ],
)
def test_a_mistake_gets_a_remedy_and_no_traceback(pymg, line, words):
    text = pymg(line, 2)
    assert words in text
    assert "Traceback" not in text


def test_init_writes_what_check_and_solve_take(pymg):
    path = re.search(r"pymg check (\S+)", pymg("init site"))[1]
    assert "No mistakes found" in pymg(f"check {path}")
    assert "Status: optimal" in pymg(f"solve {path}")


def test_compare_in_shards_then_merge(pymg):
    Path("study.toml").write_text('problems = ["cec2006-g06"]\nalgorithms = ["pde", "exact"]')
    for part in (1, 2):
        line = f"compare study.toml --runs 2 --evals 500 --workers 1 --shard {part}/2 --out {part}"
        assert f"Shard {part}/2 is done" in pymg(line)
    assert pymg("merge 1 2 --out all").endswith(f"Report: {Path('all/report.html')}\n")
    line = "compare cec2006-g06 -a pde -a exact --runs 2 --evals 500 --out all"
    text = pymg(line)
    assert "4 of 4 runs are in all already" in text
    assert f"\nReport: {Path('all/report.html')}\n" in text
    assert list(Results("all").runs.seed) == [1, 2]
    assert "budget was 500" in pymg(line.replace("500", "600"), 2)


def test_reproduce_passes_its_options_on(pymg, monkeypatch):
    calls = []
    module = types.SimpleNamespace(reproduce=lambda *arguments: calls.append(arguments))
    monkeypatch.setitem(sys.modules, "pymg_studies.cli.studies.reproduce", module)
    pymg("reproduce li2025")
    pymg("reproduce fan2021 --quick --runs 3 --workers 2 --out here")
    assert calls == [
        ("li2025", "paper", Path("results/li2025-paper"), None, None),
        ("fan2021", "quick", Path("here"), 2, 3),
    ]


def test_islands(pymg):
    pytest.importorskip("pygmo")
    layout = "--islands 2 --topology full --migration-rate 0.1"
    text = pymg(f"solve shipboard-harbor -a pymoo:nsga2 -a sacide-r {layout} --evals 2000")
    assert "on 2 islands" in text
    assert float(re.search(r"([\d.]+)% of the reference hypervolume", text)[1]) > 50


# Tells the test when the search is under way, by leaving a file for each process that counts.
STARTED = """
import contextlib, os, pathlib, sys
from pymg_studies.cli import main
from pymg_studies.cli import solve

@contextlib.contextmanager
def progress_bar(*arguments):
    def show(n_evals):
        if os.environ.get("PMI_RANK") == os.environ.get("FAILING_RANK", "none"):
            raise OSError("this rank's disk is gone")
        if n_evals > 500:
            pathlib.Path(f"{os.getpid()}.started").touch()
    yield show

solve.progress_bar = progress_bar
main(sys.argv[1:])
"""


def start(folder, line, n_ranks=0, **variables):
    launcher = [MPIEXEC, "-iface", "lo", "-n", str(n_ranks)] if n_ranks else []
    return subprocess.Popen(
        [*launcher, sys.executable, "-c", STARTED, *line.split()],
        cwd=folder,
        env=environment(UCX_TLS="self,sm", FI_PROVIDER="tcp", FI_TCP_IFACE="lo", **variables),
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def finish(process):
    try:
        return process.communicate(timeout=180)[0]
    finally:
        process.terminate()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["", "--islands 2", pytest.param("--mpi", marks=needs_mpi)])
def test_ctrl_c_keeps_the_best_so_far_and_leaves_no_process(tmp_path, how):
    psutil = pytest.importorskip("psutil")
    if "islands" in how:
        pytest.importorskip("pygmo")
    line = f"solve cec2006-g08 -a pde --evals 1000000000 --out out {how}"
    process = start(tmp_path, line, n_ranks=2 * (how == "--mpi"))
    try:
        wait_until(lambda: list(tmp_path.glob("*.started")) or process.poll() is not None)
        family = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
    finally:
        text = finish(process)
    assert text.count("Interrupted after") == 1, text
    assert "Traceback" not in text
    assert pd.read_csv(tmp_path / "out/solution.csv").f[0] < 0
    wait_until(lambda: all(has_ended(member.pid) for member in family))


@needs_mpi
def test_ranks_give_the_answer_of_one_process_and_only_one_speaks(pymg, tmp_path):
    line = "solve cec2006-g06 -a pde --evals 3000 --out"
    process = start(tmp_path, f"{line} ranks --mpi", n_ranks=3)
    pymg(f"{line} alone")
    text = finish(process)
    assert process.returncode == 0, text
    assert text.count("on 3 MPI ranks") == text.count("Saved in") == 1
    assert Path("ranks/solution.csv").read_text() == Path("alone/solution.csv").read_text()


@needs_mpi
@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ("cec2006-g66", "There is no problem"),
        ("cec2006-g06", "on rank 1: this rank's disk is gone"),
    ],
)
def test_a_failure_ends_the_whole_job_and_is_told_once(tmp_path, problem, words):
    process = start(tmp_path, f"solve {problem} --mpi", n_ranks=2, FAILING_RANK="1")
    text = finish(process)
    assert process.returncode != 0
    assert text.count(words) == 1, text
    assert "Traceback" not in text
