"""The commands and their options. Each imports its work when called, so that help is instant."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pymg_studies.cli.brief import output_for
from pymg_studies.cli.studies import commands as studies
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

_OPTIONS = studies.ABOUT_OPTIONS
Json = Annotated[
    bool, Option("--json", help="Print one JSON object, and all else on standard error.")
]
Report = Annotated[
    bool | None,
    Option(
        "--report/--no-report",
        help="Draw the pictures and the page.  [default: unless --json]",
        show_default=False,
    ),
]


class Task(StrEnum):
    dispatch = "dispatch"
    sizing = "sizing"
    planning = "planning"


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
    context: typer.Context,
    problem: Annotated[str, Argument(metavar="PROBLEM", help="A name or a scenario file.")],
    algorithms: Annotated[
        list[str] | None,
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help=f"{_OPTIONS} Islands can mix several.  [default: exact, and then auto]",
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
        float,
        Option(metavar="SECONDS", help="For all solving. If given, it also ends a search."),
    ] = defaults.TIME_LIMIT_S,
    gap: Annotated[
        str | None,
        Option(metavar="SHARE", help="End the exact solve this near its bound, as 0.01 or 1%."),
    ] = None,
    islands: Annotated[
        int | None, Option(min=1, metavar="N", help="Search on N pygmo islands, a process each.")
    ] = None,
    topology: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Of the --islands: ring, full or unconnected.  [default: ring]"
        ),
    ] = None,
    migration_rate: Annotated[
        float | None,
        Option(metavar="N", help="An island's migrants a round, or below 1 a share.  [default: 2]"),
    ] = None,
    mpi: Annotated[bool, Option("--mpi", help="Share pde among the ranks of mpiexec.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the --islands on this Dask cluster.")
    ] = None,
    settings: studies.Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Solve one problem, check the answer and save it."""
    from pymg_studies.cli.solve import Request, solve
    from pymg_studies.cli.what_if.settings import with_settings

    is_stated = getattr(context.get_parameter_source("time_limit"), "name", "") != "DEFAULT"
    limit_s = time_limit if is_stated else None
    where = (islands, mpi, scheduler, gap, topology, migration_rate)
    chosen = with_settings(problem, settings)
    with output_for(as_json, report) as output:
        request = Request(chosen, algorithms or [], evals, seed, out, limit_s, *where, output)
        raise typer.Exit(solve(request))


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
    settings: studies.Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Run a site on forecasts, planning again every hour."""
    from pymg_studies.cli.operate import Request, operate
    from pymg_studies.cli.what_if.settings import with_settings

    planning = (horizon_hours, replan_hours, forecast, history, algorithm, evals, seed, end_soc)
    with output_for(as_json, report) as output:
        request = Request(with_settings(site, settings), *planning, time_limit, out, output)
        raise typer.Exit(operate(request))


@app.command()
def sweep(
    site: Annotated[str, Argument(metavar="SITE", help="A scenario file or a problem's name.")],
    settings: Annotated[
        list[str],
        Option(
            "--set",
            metavar="KEY=V1,V2",
            help="A key and its values, as in interest_rate=0.03,0.05. More keys give every "
            "combination.",
        ),
    ],
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="For each case.")
    ] = defaults.SWEEP_CASE_S,
    workers: studies.Workers = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to save.  [default: results/SITE-sweep]")
    ] = None,
) -> None:
    """Solve a site for each of some keys' values.

    The same command again solves only the cases that the folder lacks.
    """
    from pymg_studies.cli.what_if.sweep import sweep

    raise typer.Exit(sweep(site, settings, time_limit, workers, out))


for _command in (studies.compare, studies.report, studies.export, studies.merge):
    app.command()(_command)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")] = Path(),
    task: Annotated[Task, Option(help="Schedule a site, size it, or plan a net.")] = Task.dispatch,
) -> None:
    """Write a commented scenario file that runs."""
    from pymg_studies.cli.describe import start_scenario

    start_scenario(folder, task.value)


@app.command()
def check(
    problem: Annotated[str, Argument(metavar="PROBLEM", help="A scenario file or a name.")],
    settings: studies.Settings = None,
) -> None:
    """Show what was understood of a scenario file."""
    from pymg_studies.cli.describe import print_problem
    from pymg_studies.cli.what_if.settings import with_settings

    print_problem(with_settings(problem, settings))


app.command()(studies.reproduce)
