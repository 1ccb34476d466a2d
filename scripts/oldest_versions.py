"""Print pip constraints that pin each library to its lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in (
        *project["dependencies"],
        *(r for k in ("mpi", "cluster", "phases") for r in extras[k]),
    ):
        if not (found := re.match(r"([\w-]+)>=([\d.]+)", requirement)):
            raise SystemExit(f'pyproject.toml: give "{requirement}" a lower bound.')
        print(f"{found[1]}=={found[2]}")
