"""Rebuild the classic suite's references: `python -m scripts.rebuild_classic [PROBLEM ...]`."""

import argparse

from pymg_problems.suites.classic import SUITE
from pymg_problems.suites.classic.build import VARIANTS, save, unsolved
from pymg_studies import solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=SUITE.problems)
    parser.add_argument("--seconds", type=float, default=300.0, help="for each")
    asked = parser.parse_args()
    for name in asked.names:
        for variant in dict.fromkeys(["", VARIANTS.get(name, "")]):
            problem = unsolved(name, variant=variant)
            save(problem, variant, found := solve(problem, asked.seconds))
            claims = found.F.min(axis=0).tolist(), found.status, found.lower_bound, found.method
            print(name, variant, *claims, flush=True)


if __name__ == "__main__":
    main()
