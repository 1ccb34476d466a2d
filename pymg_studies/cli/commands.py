"""The commands and their options. Each imports its work when called, so that help is instant."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pymg_studies.support import defaults

app = typer.Typer(
    help="Optimise microgrids, and compare algorithms against the true optimum.",
    epilog="Start with `pymg solve network-9`, or with `pymg init my-site` for your own.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_OPTIONS = "Options follow the name, as in pde,pop_size=50."
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Worker processes.  [default: one a core]")
]


class Task(StrEnum):
    dispatch = "dispatch"
    sizing = "sizing"


class Size(StrEnum):
    smoke = "smoke"
    quick = "quick"
    medium = "medium"
    paper = "paper"


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pymg-optim {version('pymg-optim')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command("list")
def list_names() -> None:
    """List the problems and the algorithms."""
    from pymg_studies.cli.describe import print_names

    print_names()


@app.command()
def solve(
    problem: Annotated[str, Argument(metavar="PROBLEM", help="A name or a scenario file.")],
    algorithms: Annotated[
        list[str] | None,
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help=f"{_OPTIONS} Islands can mix several.  [default: exact if it applies, else auto]",
        ),
    ] = None,
    evals: Annotated[
        int, Option(min=1, metavar="N", help="A search's budget.")
    ] = defaults.SOLVE_EVALS,
    seed: Annotated[
        int, Option(min=0, max=defaults.LARGEST_SEED, metavar="S", help="A search's seed.")
    ] = defaults.SEED,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to save.  [default: results/PROBLEM]")
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help=f"For all solving and searching.  [default: {defaults.TIME_LIMIT_S:g}, and none "
            "for a search]",
        ),
    ] = None,
    gap: Annotated[
        str | None,
        Option(metavar="SHARE", help="End the exact solve this near its bound, as 0.01 or 1%."),
    ] = None,
    islands: Annotated[
        int | None, Option(min=1, metavar="N", help="Search on N pygmo islands, a process each.")
    ] = None,
    mpi: Annotated[bool, Option("--mpi", help="Share pde among the ranks of mpiexec.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the --islands on this Dask cluster.")
    ] = None,
) -> None:
    """Solve one problem, check the answer and save it."""
    from pymg_studies.cli.solve import Request, solve

    where = (islands, mpi, scheduler, gap)
    raise typer.Exit(
        solve(Request(problem, algorithms or [], evals, seed, out, time_limit, *where))
    )


@app.command()
def operate(
    site: Annotated[str, Argument(metavar="SITE", help="A scenario file or a dispatch's name.")],
    horizon_hours: Annotated[
        float, Option(metavar="HOURS", help="How far each plan looks ahead.")
    ] = 24,
    replan_hours: Annotated[
        float | None, Option(metavar="HOURS", help="How much of each is applied.  [default: 1]")
    ] = None,
    forecast: Annotated[
        str, Option(metavar="NAME", help="persistence, perfect, or your function as FILE.py:NAME.")
    ] = "persistence",
    history: Annotated[
        Path | None, Option(metavar="FILE", help="The loads and renewables before the start.")
    ] = None,
    algorithm: Annotated[
        str, Option("--algorithm", "-a", metavar="NAME", help=f"The planner. {_OPTIONS}")
    ] = defaults.EXACT,
    evals: Annotated[
        int | None, Option(min=1, metavar="N", help="A search's budget a plan.  [default: 2000]")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, metavar="S", help="A search's seed.  [default: 1]")
    ] = None,
    end_soc: Annotated[
        float | None,
        Option(metavar="SHARE", help="The charge to end each plan with.  [default: soc_final]"),
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="For each use of the exact solver.")
    ] = defaults.TIME_LIMIT_S,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to save.  [default: results/SITE-operated]")
    ] = None,
) -> None:
    """Run a site on forecasts, planning again every hour."""
    from pymg_studies.cli.operate import Request, operate

    planning = (horizon_hours, replan_hours, forecast, history, algorithm, evals, seed, end_soc)
    raise typer.Exit(operate(Request(site, *planning, time_limit, out)))


@app.command()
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
            help=f"Once for each. Your own is FILE.py:NAME, MODULE:NAME or FILE. {_OPTIONS}",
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
    seed: Annotated[
        int | None, Option(min=0, metavar="S", help=f"The first seed.  [default: {defaults.SEED}]")
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS", help=f"For the exact solver.  [default: {defaults.TIME_LIMIT_S:g}]"
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    shard: Annotated[str | None, Option(metavar="I/N", help="Do only part I of N, from 1.")] = None,
) -> None:
    """Run algorithms head to head and write a report.

    The same command again does only the runs that the folder lacks. A suite brings its own seeds
    and budgets, and archived runs to compare with.
    """
    from pymg_studies.cli.compare import compare, make_study, quick_subsets, suite_folder

    numbers = {"runs": runs, "evals": evals, "seed": seed, "time_limit_s": time_limit}
    given = {key: value for key, value in numbers.items() if value is not None}
    problems = quick_subsets(problems) if quick else problems
    study = make_study(problems, algorithms, given)
    raise typer.Exit(
        compare(study, out or suite_folder(problems, given), workers, scheduler, shard)
    )


@app.command()
def report(folder: Annotated[Path, Argument(metavar="DIR", help="A study folder.")]) -> None:
    """Rebuild a study's report from its folder."""
    from pymg_studies.analysis.scored import ScoredStudy
    from pymg_studies.cli.compare import present

    present(ScoredStudy(folder))


@app.command()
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
    """Write a study's runs in IOHanalyzer's format."""
    from pymg_studies.cli.export import export

    export(folder, out or folder / "ioh", shares)


@app.command()
def merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The shards' folders.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to copy their runs into.")],
) -> None:
    """Join study folders into one, and write its report."""
    from pymg_studies import merge

    merge(folders, out)
    report(out)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")] = Path(),
    task: Annotated[Task, Option(help="Schedule a site, or choose what to buy.")] = Task.dispatch,
) -> None:
    """Write a commented scenario file that runs."""
    from pymg_studies.cli.describe import start_scenario

    start_scenario(folder, task.value)


@app.command()
def check(
    problem: Annotated[str, Argument(metavar="PROBLEM", help="A scenario file or a name.")],
) -> None:
    """Show what was understood of a scenario file."""
    from pymg_studies.cli.describe import print_problem

    print_problem(problem)


@app.command()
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
    """Run a paper's experiments."""
    if quick and size not in (None, Size.quick):
        raise typer.BadParameter(f"--quick contradicts --size {size}. Give only one.")
    from pymg_studies.cli.reproduce import reproduce

    name = (Size.quick if quick else size or Size.paper).value
    reproduce(paper, name, out or Path("results", f"{paper}-{name}"), workers, runs)
