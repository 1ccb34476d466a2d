"""`pymg solve` in a fresh process: beside importing its libraries, and beside the first release.

A first run finds no compiled kernels. Python's own bytecode is there, as pip leaves it.
"""

import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.timing import print_table, times_s

ROOT = Path(__file__).parents[1]
RELEASE = "25c3324"
CIGRE = Path("examples", "cigre-feeder", "site.toml")
HOME = ROOT / "examples" / "controller" / "site.toml"
_runs = count()


def children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def python(code: Path, folder: Path, *arguments: object, first: bool = False) -> Callable[[], None]:
    """A run of Python in `folder`, on one thread, which finds our packages in `code`."""

    def run() -> None:
        settings = {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
        settings |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "NUMBA")}
        if first:
            settings["NUMBA_CACHE_DIR"] = str(folder / f"kernels-{next(_runs)}")
        command = [sys.executable, *map(str, arguments)]
        subprocess.run(
            command, cwd=folder, env=os.environ | settings, check=True, capture_output=True
        )

    return run


def solving(code: Path, folder: Path, example: Path | None, first: bool) -> Callable[[], None]:
    """Without an example, it solves that version's starter site."""
    starter = folder / f"starter-{next(_runs)}"
    python(code, folder, "-m", "pymg_studies", "init", starter)()
    site = code / example if example else starter / "site.toml"
    return python(code, folder, "-m", "pymg_studies", "solve", site, first=first)


def later_runs(folder: Path) -> None:
    imports = python(ROOT, folder, "-c", "import numpy, pandas, matplotlib.pyplot")
    seconds = times_s(solving(ROOT, folder, None, False), imports, rounds=6, clock=children_s)
    ours_s, imports_s = seconds[:, 1:].mean(axis=1)
    row = ["The starter site", ours_s, imports_s, ours_s / imports_s, 2.5]
    print_table(["pymg solve", "CPU s", "Importing, CPU s", "Ratio", "At most"], [row])


def controller(folder: Path) -> None:
    now = {"start": "2026-07-01T19:15", "battery.soc_initial": 0.6, "ev.needs_kwh": 11.5}
    settings = [word for key, value in now.items() for word in ("--set", f"{key}={value}")]
    plan = python(ROOT, folder, "-m", "pymg_studies", "solve", HOME, "--json", *settings)
    imports = python(ROOT, folder, "-c", "import numpy, pandas")
    ours_s, imports_s = np.median(times_s(plan, imports, rounds=11, clock=children_s), axis=1)
    row = ["A home's day, with --json", ours_s, imports_s, ours_s / imports_s, 2]
    print_table(["pymg solve", "CPU s", "Importing, CPU s", "Ratio", "At most"], [row])


def first_runs(folder: Path) -> None:
    packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if packed.returncode:
        print(f"First runs are left out: they need a git clone that holds commit {RELEASE}.\n")
        return
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(release := folder / "release", filter="data")
    python(release, folder, "-m", "compileall", "-q", release)()
    rows = []
    for label, example in (("The starter site", None), ("The CIGRE feeder", CIGRE)):
        later = solving(ROOT, folder, example, False)
        later()
        firsts = [solving(code, folder, example, True) for code in (ROOT, release)]
        ours_s, release_s, later_s = times_s(*firsts, later, rounds=1, clock=children_s)[:, 0]
        rows.append([label, ours_s, release_s, ours_s / release_s, 0.5, later_s])
    header = ["First run", "CPU s", "The first release, CPU s", "Share", "At most"]
    print_table([*header, "A later run, CPU s"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        later_runs(Path(folder))
        controller(Path(folder))
        if "--later-only" not in sys.argv:
            first_runs(Path(folder))


if __name__ == "__main__":
    main()
