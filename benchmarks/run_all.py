"""Every speed comparison, each in a fresh process. The figures go in docs/performance.md."""

import os
import shutil
import statistics
import subprocess
import sys
import time

from benchmarks.timing import print_table

BENCHMARKS = [
    "start_up",
    "one_point",
    "own_functions",
    "power_flow",
    "topologies",
    "planning",
    "verify",
    "pglib",
    "simbench_day",
    "against_pypsa",
    "compact_speed",
    "sizing",
    "sizing_optimal",
    "sizing_diesels",
    "sizing_on_net",
    "three_phase",
    "real_stores",
    "real_equipment",
    "heat_quality",
    "bills",
    "overhead",
    "parallel",
    "island_quality",
    "study_runner",
    "horizon",
    "growth",
    "uncertainty",
    "rolling",
]


def start_up_s(*arguments: str) -> float:
    times_s = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times_s.append(time.perf_counter() - start)
    return statistics.median(times_s)


def main() -> None:
    help_s, bare_s = start_up_s("-m", "pymg_studies", "--help"), start_up_s("-c", "pass")
    header = ["Command", "Seconds", "Bare Python, s", "Target, s"]
    print_table(header, [["pymg --help", help_s, bare_s, 0.5]])
    for name in BENCHMARKS:
        print(f"## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
    print("## matpower_cases\n", flush=True)
    if shutil.which(os.environ.get("OCTAVE", "octave-cli")):
        subprocess.run([sys.executable, "-m", "benchmarks.matpower_cases"], check=True)
    else:
        print("Skipped. It needs Octave.\n")
    print("## heat_cases\n", flush=True)
    if paths := os.environ.get("HEAT_CASES"):
        command = [sys.executable, "-m", "benchmarks.heat_cases", *paths.split(os.pathsep)]
        subprocess.run(command, check=True)
    else:
        print("Skipped. Set HEAT_CASES to its two arguments, joined as in PATH.\n")
    print("## reopt\n", flush=True)
    if folder := os.environ.get("REOPT_CASES"):
        subprocess.run([sys.executable, "-m", "benchmarks.reopt", folder], check=True)
    else:
        print("Skipped. Set REOPT_CASES to the folder that docs/problems/sizing.md describes.")


if __name__ == "__main__":
    main()
