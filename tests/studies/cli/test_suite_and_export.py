import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import tiny_suite
from studies.specimens import Bowl, Darts, Seesaw
from studies.tiny_suite import Dish, register

from pymg_studies import Results, Study
from pymg_studies.analysis.archiving import make_archive
from pymg_studies.cli import main
from pymg_studies.results import scored_view
from pymg_studies.storage.archive import write_archive


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pymg(capsys, line, status=0):
    with pytest.raises(SystemExit, check=lambda ending: (ending.code or 0) == status):
        main(line.split())
    return " ".join("".join(capsys.readouterr()).split())


def test_a_large_suite_is_compared_with_its_archive_and_shown_by_family(capsys, monkeypatch):
    families = {f"tiny-dish-{n}": "odd" if n % 2 else "even" for n in range(1, 14)}
    register(monkeypatch, families=families, evals=40, runs=1)
    baselines = scored_view(Study("tiny", "random").run("baselines", workers=1))
    write_archive(Path("archive"), make_archive(baselines, tiny_suite.SUITE))
    register(monkeypatch, archive=Path("archive"))
    Path("own.py").write_text("def own(f, box, n, seed):\n    f([[0.2, 0.2]] * n)")
    said = pymg(capsys, "compare tiny -a own --workers 1")
    assert "Algorithm Overall odd even" in said and "random (archived)" in said
    page = Path("results/tiny/report.html").read_text("utf-8")
    assert "Anytime results" in page and "the means and the plots of 13 problems" in page
    drawn = {path.stem for path in Path("results/tiny/figures").glob("*.svg")}
    assert len(drawn) == 7 and drawn > {
        f"{kind}-{what}" for kind in ("convergence", "boxes") for what in ("by-family", "appendix")
    }
    means = Path("results/tiny/tables/means-appendix.tex").read_text("utf-8")
    own = Results("results/tiny").runs.query("algorithm == 'own'")
    assert all(f"{run.best:,.6g}" in means and run.problem in means for run in own.itertuples())
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
        log = subprocess.run(command, cwd="results/tiny/tables", capture_output=True, check=True)
        assert b"Overfull" not in log.stdout and b"boxes-appendix" in log.stdout.replace(b"\n", b"")
    said = pymg(capsys, "report results/tiny -p odd --drop tiny-dish-1* -a own --out part")
    assert "a selection from the folder, without 9 problems and random (archived)" in said
    assert list(pd.read_csv("part/runs.csv").problem) == [f"tiny-dish-{n}" for n in (3, 5, 7, 9)]
    assert Path("results/tiny/report.html").read_text("utf-8") == page
    assert "holds another study" in pymg(capsys, "report results/tiny --out baselines", 2)
    assert "Wrote 26 runs" in pymg(capsys, "export results/tiny")
    assert "tiny-quick" in pymg(capsys, "list")
    pymg(capsys, "compare tiny --quick -a own --workers 1 --runs 2 --shard 1/2")
    assert set(Results("results/tiny-quick").runs.problem) == {"tiny-dish-1"}
    assert "--quick goes with" in pymg(capsys, "compare isolated --quick -a de --out x", 2)
    assert "Give --out" in pymg(capsys, "compare isolated -a de", 2)


@pytest.fixture
def results():
    problems = {"dish": Dish("dish", 0.3), "front": Seesaw(), "hopeless": Bowl(least_sum=3)}
    algorithms = {"wide": Darts(), "near/../x": Darts(0.2, 0.5)}
    return Study(problems, algorithms, runs=4, evals=200).run("study", workers=1)


def read_back(folder):
    manager = pytest.importorskip("iohinspector").DataManager()
    manager.add_folder(folder)
    return manager


def test_iohinspector_reads_the_numbers_back(capsys, results):
    assert "Wrote 24 runs" in pymg(capsys, "export study")
    manager = read_back("study/ioh")
    keys = ["function_name", "algorithm_name", "run_id"]
    overview = manager.overview.to_pandas().set_index(keys)
    data = manager.load(monotonic=False, include_meta_data=True).to_pandas().groupby(keys)
    assert len(overview) == len(data) == 24
    for run in results.runs.itertuples():
        key = (run.problem, run.algorithm, run.seed)
        rows = data.get_group(key).sort_values("evaluations").set_index("evaluations").raw_y
        assert overview.evals[key] == rows.index[-1] == 200 and overview.dimension[key] == 2
        if not run.feasible:
            assert np.isinf(rows).all()
            continue
        assert overview.best_y[key] == rows.iloc[-1] == pytest.approx(run.best, rel=1e-12)
        trace = results.traces(run.problem)[run.algorithm, run.seed].dropna()
        np.testing.assert_allclose(rows.reindex(trace.index, method="ffill"), trace, rtol=1e-12)


def test_exported_shares_give_our_hits(capsys, results):
    pymg(capsys, "export study")
    assert "8 runs of wide and near/../x, each of which had no" in pymg(
        capsys, "export study --shares"
    )
    data = read_back("study/ioh").load(monotonic=False, include_meta_data=True).to_pandas()
    runs = dict(list(data.groupby(["function_name", "algorithm_name", "run_id"])))
    assert len(runs) == 16
    found = [
        (rows := runs[hit[:3]]).evaluations[rows.raw_y <= hit.target].min()
        for hit in results.hits.itertuples(index=False)
    ]
    np.testing.assert_array_equal(found, results.hits.evals)


def test_export_overwrites_nothing_else(capsys, results):
    assert "something other than an export" in pymg(capsys, "export study --out study", 2)
    assert "not a study folder" in pymg(capsys, "export nowhere", 2)
    pymg(capsys, "export study --out shared")
    Path("shared/notes.txt").write_text("mine")
    pymg(capsys, "export study --out shared")
    assert Path("shared/notes.txt").read_text() == "mine"
