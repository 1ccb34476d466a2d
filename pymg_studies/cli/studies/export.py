"""`pymg export`."""

from pathlib import Path

from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.cli.output import warn
from pymg_studies.report.ioh import write_ioh
from pymg_studies.support.wording import count


def export(folder: Path, out: Path, as_shares: bool) -> None:
    results = ScoredStudy(folder)
    n_runs, left_out = write_ioh(results, out, as_shares)
    for sentence in [*results.damaged, *left_out]:
        warn(sentence)
    if results.n_missing:
        warn(f"The study is incomplete, with {count(results.n_missing, 'run')} missing.")
    print(
        f"Wrote {count(n_runs, 'run')} to {out}. Zip that folder for IOHanalyzer, or give it to "
        "iohinspector's DataManager.add_folder."
    )
