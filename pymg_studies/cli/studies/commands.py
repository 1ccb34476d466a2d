"""The commands of studies. Each imports its work when called, so that help is instant."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pymg_studies.support import defaults

ABOUT_OPTIONS = "Options follow the name, as in pde,pop_size=50."
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Worker processes.  [default: one a core]")
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the scenario, as in battery.bank.soc_initial=0.4. Once for each.",
    ),
]


class Size(StrEnum):
    smoke = "smoke"
    quick = "quick"
    medium = "medium"
    paper = "paper"


def compare(
    problems: Annotated[
        list[str],
        Argument(metavar="PROBLEM...", help="Names, suites, scenario files, or one study file."),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The study folder.  [default for a suite: results/SUITE]"),
    ] = None,
    algorithms: Annotated[
        list[str] | None,
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help=f"Once for each. Your own is FILE.py:NAME, MODULE:NAME or FILE. {ABOUT_OPTIONS}",
        ),
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        Option(
            "--sweep",
            metavar="NAME,KEY=V1,V2",
            help="Run an algorithm with each value, as in jade,pop_size=20,50. More keys give "
            "every combination. With no NAME it applies to each -a.",
        ),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Run only a suite's quick subset.")] = False,
    runs: Annotated[
        int | None,
        Option(min=1, metavar="N", help=f"Seeds for each pair.  [default: {defaults.RUNS}]"),
    ] = None,
    evals: Annotated[
        int | None,
        Option(min=1, metavar="N", help=f"Each run's budget.  [default: {defaults.STUDY_EVALS}]"),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(metavar="S", help="Each run's budget in CPU seconds, in place of --evals."),
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, metavar="S", help=f"The first seed.  [default: {defaults.SEED}]")
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS", help=f"For the exact solver.  [default: {defaults.TIME_LIMIT_S:g}]"
        ),
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    shard: Annotated[str | None, Option(metavar="I/N", help="Do only part I of N, from 1.")] = None,
) -> None:
    """Run algorithms head to head and write a report.

    The same command again does only the runs that the folder lacks. A suite brings its own seeds
    and budgets, and archived runs to compare with. Name a part of one as in mg1,family=feeder.
    """
    from pymg_studies.cli.studies.compare import compare, make_study, quick_subsets, suite_folder

    numbers = {
        "runs": runs,
        "evals": evals,
        "seed": seed,
        "time_limit_s": time_limit,
        "seconds": seconds,
    }
    given = {key: value for key, value in numbers.items() if value is not None}
    problems = quick_subsets(problems) if quick else problems
    study = make_study(problems, algorithms or [], sweeps or [], given, settings)
    raise typer.Exit(
        compare(study, out or suite_folder(problems, given), workers, scheduler, shard)
    )


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A study folder.")],
    algorithms: Annotated[
        list[str] | None,
        Option("--algorithm", "-a", metavar="NAME", help="Only these algorithms, in this order."),
    ] = None,
    problems: Annotated[
        list[str] | None,
        Option(
            "--problem",
            "-p",
            metavar="NAME",
            help="Only these problems, families or parts of a suite, such as mg1,size=small.",
        ),
    ] = None,
    drop: Annotated[
        list[str] | None, Option(metavar="NAME", help="Leave out these algorithms or problems.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write.  [default: the study folder]")
    ] = None,
) -> None:
    """Rebuild a study's report from its folder.

    Give an option once for each NAME, or use * in it. No run is ever deleted.
    """
    from pymg_studies.cli.studies.compare import report

    report(folder, out, problems, algorithms, drop)


def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="A study folder.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write.  [default: DIR/ioh]")
    ] = None,
    shares: Annotated[
        bool,
        Option("--shares", help="Write values with the baseline as 1 and the optimum as 0."),
    ] = False,
) -> None:
    """Write a study's runs in IOHanalyzer's format.

    --out is a new or empty folder, or an earlier export, which is replaced.
    """
    from pymg_studies.cli.studies.export import export

    export(folder, out or folder / "ioh", shares)


def merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The shards' folders.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to copy their runs into.")],
) -> None:
    """Join study folders into one, and write its report."""
    from pymg_studies import merge

    merge(folders, out)
    report(out)


def reproduce(
    paper: Annotated[
        str, Argument(metavar="PAPER", help="li2025, feng2020, chen2019, fan2021 or hernandez2019.")
    ],
    quick: Annotated[bool, Option("--quick", help="The same as --size quick.")] = False,
    size: Annotated[Size | None, Option(help="How large.  [default: paper]")] = None,
    runs: Annotated[
        int | None, Option(min=1, metavar="N", help="Seeds, in place of the size's.")
    ] = None,
    workers: Workers = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to save.  [default: results/PAPER-SIZE]")
    ] = None,
) -> None:
    """Run a paper's experiments.

    The folder's report.html has each experiment's table, and links to its study's own report.
    """
    if quick and size not in (None, Size.quick):
        raise typer.BadParameter(f"--quick contradicts --size {size}. Give only one.")
    from pymg_studies.cli.studies.reproduce import reproduce

    name = (Size.quick if quick else size or Size.paper).value
    reproduce(paper, name, out or Path("results", f"{paper}-{name}"), workers, runs)
