"""Print, check and save what `pymg solve` found. What only some problems need loads late."""

import re
import textwrap
from collections.abc import Mapping

import pandas as pd

import pymg_problems as mp
from pymg_problems.core import objective_units
from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.problem import EQUALITY_TOLERANCE, Problem
from pymg_problems.core.reference import Reference
from pymg_problems.core.verification import Verification
from pymg_studies.analysis.scoring import gap_is_absolute, gap_to, hypervolume
from pymg_studies.cli import saving
from pymg_studies.cli.brief import Output, columns_of, print_json
from pymg_studies.cli.output import INTERRUPTED, NO_RESULT, print_columns
from pymg_studies.cli.points import Origin, Points
from pymg_studies.site_report.amounts import in_currency, precise
from pymg_studies.site_report.frame import Headline, Page, Section, Table
from pymg_studies.storage.schedules import is_microgrid
from pymg_studies.support.wording import count, gap_text, number

_MOST_VARIABLES_SHOWN = 12
_MOST_LIMITS_SHOWN = 8
_MOST_LOAD_LEVELS = 6  # More periods are a profile, and worth a picture.
_FAR = 0.01  # A gap to the reference.


def file_names(problem: Problem) -> list[str]:
    """All that an answer to `problem` may hold."""
    return [
        *("solution.csv", "status.csv", "report.html"),
        *saving.OF_A_FRONT * (problem.n_obj > 1),
        *saving.OF_A_SCHEDULE * is_microgrid(problem),
        *saving.OF_A_DISPATCH * _is_dispatch(problem),
        *(*saving.OF_A_SIZING, *saving.OF_A_DESIGN) * _is_sizing(problem),
        *saving.OF_A_PLAN * _is_uncertain(problem),
        *("power_flows.csv", "net.png", "planned_net.json") * _is_planning(problem),
    ]


def present(
    problem: Problem,
    X: FloatArray,
    reference: Reference | None,
    folder: saving.AnswerFolder,
    origin: Origin,
    output: Output = Output(),  # noqa: B008
) -> int:
    """Gives the exit status. Ctrl-C still saves the points."""
    found = Points(problem, X, origin)
    try:
        if found.origin.interrupted or _is_uncertain(problem):  # Its report solves some more.
            found.save_plainly(folder)
        status = _present(found, reference, folder) if output.has_report else 0
        return status if output == Output() else _present_briefly(found, folder, output) or status
    except KeyboardInterrupt:
        print(f"\nInterrupted, so there is no report. {found.save_plainly(folder)}")
        return INTERRUPTED


def _present_briefly(found: Points, folder: saving.AnswerFolder, output: Output) -> int:
    problem, x = found.problem, found.X[found.row]
    figures = found.figures()
    saved = "" if output.has_report else found.save_plainly(folder)
    if output.json_to:
        more = {"front": columns_of(found.table)} if problem.n_obj > 1 else {}
        schedule = found.schedule if is_microgrid(problem) else None
        print_json(output.json_to, figures, schedule, **more, x=x.tolist())
    if saved:
        values = (f"{name} {number(figures[name], 9)}" for name in problem.objective_names)
        print(f"{'Feasible' if figures['feasible'] else 'NOT feasible'}: {', '.join(values)}.")
        print(saved)
    return INTERRUPTED if found.origin.interrupted else 0 if figures["feasible"] else NO_RESULT


def _present(found: Points, reference: Reference | None, folder: saving.AnswerFolder) -> int:
    problem, points, row, is_feasible = found.problem, found.table, found.row, found.is_feasible
    X, F, G, H = found.X, found.F, found.G, found.H
    answer = _Answer(problem, found.origin.interrupted)
    answer.method.paragraphs.append(found.in_words())
    answer.files |= found.files()

    print()
    title = "Best point" if is_feasible else "Nothing feasible was found. The nearest point"
    if is_feasible and problem.n_obj > 1:
        title = "Compromise, the point nearest to the best of each objective"
        answer.add_front(F, reference, row)
    answer.add_point(title, points.iloc[row])
    if is_feasible and problem.n_obj == 1 and reference:
        value = reference.F[0, 0]
        gap = gap_text(gap_to(value, F[0, 0]), gap_is_absolute(value))
        answer.say(f"Gap to the reference: {gap} (it is {number(value, 9)}, {reference.status}).")
        by_bound = None if reference.status == "optimal" else found.gap
        if by_bound is not None and not Origin.of(reference).caveat(by_bound):
            answer.say(f"By its bound, the gap to the optimum is at most {gap_text(by_bound)}.")
        print()

    faults = answer.add_site(X, row, is_feasible).messages if is_microgrid(problem) else []
    if not is_feasible and not faults:
        faults = _broken_constraints(problem, G[row], H[row])
    for fault in faults:
        print(f"  {fault}")
    if faults or not is_feasible:
        answer.page.warnings[:0] = ["This result is NOT feasible. Do not act on it.", *faults]
    if not is_feasible:
        print("Raise --evals, or try another algorithm.")
    if getattr(problem, "form", None) == "schedule" and not (
        is_feasible and _is_near(F, reference)
    ):
        print(
            "Searches come much closer on the compact form. Add ,form=compact to the problem's "
            'name, or form = "compact" at the top of its scenario file.'
        )
    if found.origin.status == "best-known" and re.search("stopped |, but ", found.origin.method):
        answer.page.notes.insert(0, found.in_words())
    answer.save(folder)
    if answer.interrupted:
        return INTERRUPTED
    return 0 if is_feasible and not faults else NO_RESULT


class _Answer:
    """Prints each finding, and gathers it for the page and the files."""

    def __init__(self, problem: Problem, interrupted: bool) -> None:
        self.problem, self.units, self.interrupted = problem, _units_of(problem), interrupted
        site = getattr(problem, "microgrid", None) or getattr(problem, "site", None)
        if currency := getattr(site, "currency", ""):
            self.units = {
                k: v.replace(objective_units.MONEY, currency) for k, v in self.units.items()
            }
        self.page, self.method = Page(problem.name()), Section("Method")
        self.files: dict[str, pd.DataFrame | bytes | str] = {}

    def say(self, sentence: str) -> None:
        print(sentence)
        self.method.paragraphs.append(sentence)

    def add_front(self, F: FloatArray, reference: Reference | None, row: int) -> None:
        from pymg_studies.site_report.pictures import front_picture

        print(sentence := _front_in_words(F, reference))
        names = self.problem.objective_names
        labels = objective_units.with_units(names, self.units)
        picture = front_picture(F, labels, None if reference is None else reference.F, row)
        self.files["front.png"] = picture.png
        ends = [(f"Least {name}", int(F[:, i].argmin())) for i, name in enumerate(names)]
        shown = F.round(6) if _is_sizing(self.problem) else F  # Idle generators burn 1e-10 litres.
        rows = [[name, *map(precise, shown[at])] for name, at in [("Compromise", row), *ends]]
        table = Table("Trade-offs", ["Point", *labels], rows)
        rest = "headlines and charts are" if _is_sizing(self.problem) else "rest of this page is"
        about = f"{sentence} The {rest} about the compromise."
        self.page.sections.append(Section(table.title, [about], [table], [picture]))

    def add_point(self, title: str, point: pd.Series) -> None:
        problem = self.problem
        is_short = problem.n_var <= _MOST_VARIABLES_SHOWN and not _is_planning(problem)
        shown = point.iloc[: None if is_short else problem.n_obj]
        rows = [(str(k), number(value, 9), self.units.get(k, "")) for k, value in shown.items()]
        print_columns(f"{title}:", rows, numbers=True, words=[2])
        self.page.headlines = [
            Headline(name, precise(value), remark=self.units.get(name, ""))
            for name, value in point.iloc[: problem.n_obj].items()
        ]
        variables = [(str(k), precise(value)) for k, value in shown.iloc[problem.n_obj :].items()]
        if variables and not any(
            kind(problem) for kind in (_is_dispatch, _is_sizing, _is_uncertain)
        ):
            table = Table("Decisions", ["Variable", "Value"], variables)
            self.page.sections.append(Section(table.title, tables=[table]))

    def add_site(self, X: FloatArray, row: int, is_feasible: bool) -> Verification:
        if _is_sizing(self.problem):
            verification = self._add_sizing(X, row, is_feasible)
        elif _is_planning(self.problem):
            verification = self._add_planning(X[row])
        else:
            verification = self._add_schedule(X[row])
        for note in verification.notes:
            self.say(note)
        verdict = "feasible" if verification.feasible else "NOT feasible"
        self.say(f"Re-checked by {verification.method}: {verdict}.")
        return verification

    def _add_schedule(self, x: FloatArray) -> Verification:
        from pymg_studies.site_report.pictures import schedule_pictures

        self.page.sections.append(section := Section("Schedule"))
        if _is_dispatch(self.problem):
            schedule, verification = self._add_dispatch(x)
        elif _is_uncertain(self.problem):
            schedule, verification = self._add_plan(x)
        else:
            schedule, verification = self.problem.schedule(x), self.problem.verify(x)
        section.pictures = schedule_pictures(schedule)
        self.files |= {"schedule.csv": schedule, "schedule.png": section.pictures[0].png}
        return verification

    def _add_planning(self, x: FloatArray) -> Verification:
        from pymg_studies.site_report.planning import NetReport

        assert isinstance(self.problem, mp.NetworkProblem)
        report = NetReport(self.problem, x)
        for table in report.tables:
            _print_table(table)
        self.files |= report.add_to(self.page)
        schedule = self.problem.schedule(x)
        if len(schedule) > _MOST_LOAD_LEVELS:
            return self._add_schedule(x)
        self.files["schedule.csv"] = schedule
        return self.problem.verify(x)

    def _add_sizing(self, X: FloatArray, row: int, is_feasible: bool) -> Verification:
        from pymg_studies.site_report import sizing
        from pymg_studies.site_report.designs import Comparison

        assert isinstance(self.problem, mp.SizingProblem)
        found = Comparison(self.problem, X, row, is_feasible)
        picture = sizing.add_sizing(self.page, found)
        _print_table(sizing.size_table(found))
        _print_table(sizing.finance_table(found), f", {in_currency(found.site)}")
        _print_table(sizing.energy_table(found))
        _print_table(sizing.operation_table(found))
        for line in self.page.notes + [f"Warning: {text}" for text in self.page.warnings]:
            print(textwrap.fill(line, 100, subsequent_indent="  "))
        self.files |= sizing.csv_tables(found) | sizing.design_files(found)
        self.files |= {"schedule.csv": found.schedule, "schedule.png": picture.png}
        return self.problem.verify(X[row])

    def _add_dispatch(self, x: FloatArray) -> tuple[pd.DataFrame, Verification]:
        from pymg_problems.dispatch.problem import DispatchProblem, assess
        from pymg_studies.site_report import dispatch

        assert isinstance(self.problem, DispatchProblem)
        found = assess(self.problem, x)
        dispatch.add_dispatch(self.page, found)
        _print_table(dispatch.cost_table(found), f", {in_currency(self.problem.microgrid)}")
        savings = dispatch.savings_headline(found)
        lines = [f"Savings: {savings.value} ({savings.remark})."] * found.verification.feasible
        lines += [f"Baseline: {found.baseline.description}", *found.notes()]
        for line in lines + [f"Warning: {text}" for text in found.baseline_warnings()]:
            print(textwrap.fill(line, 100, subsequent_indent="  "))
        print()
        _print_table(dispatch.energy_table(found))
        if found.binding:
            _print_table(dispatch.binding_table(found, _MOST_LIMITS_SHOWN))
        else:
            print("No limit binds.")
        self.files["summary.csv"] = dispatch.summary_table(found.summary())
        self.files["binding_limits.csv"] = dispatch.binding_frame(found)
        if self.problem.microgrid.network:
            from pymg_studies.site_report.net import dispatch_section

            self.files["power_flows.csv"] = flows = found.power_flows()
            self.page.sections.append(dispatch_section(self.problem, flows))
        return found.schedule, found.verification

    def _add_plan(self, x: FloatArray) -> tuple[pd.DataFrame, Verification]:
        from pymg_studies.site_report.uncertainty import PlanReport

        assert isinstance(self.problem, mp.UncertainProblem)
        if not self.interrupted:
            print("Solving the means, and each scenario alone, to compare the plan with.")
        report = PlanReport(self.problem, x, may_solve=not self.interrupted)
        self.interrupted |= report.interrupted
        report.add_to(self.page)
        _print_table(report.cost_table(), f", {in_currency(self.problem.microgrids[0])}")
        for line in report.lines():
            print(textwrap.fill(line, 100, subsequent_indent="  "))
        self.files |= report.files()
        return report.found.mean_schedule, report.found.verification

    def save(self, folder: saving.AnswerFolder) -> None:
        self.page.sections.append(self.method)
        self.files["report.html"] = self.page.html()
        folder.save(self.files)
        print(f"Saved in {folder.path}: {', '.join(self.files)}")


def _print_table(table: Table, remark: str = "") -> None:
    rows = [table.header, *table.rows]
    print_columns(f"{table.title}{remark}:", rows, numbers=True, words=table.word_columns)


def _is_dispatch(problem: Problem) -> bool:
    return hasattr(problem, "microgrid") and isinstance(problem, mp.DispatchProblem)


def _is_uncertain(problem: Problem) -> bool:
    return hasattr(problem, "microgrids") and isinstance(problem, mp.UncertainProblem)


def _is_sizing(problem: Problem) -> bool:
    return hasattr(problem, "site") and isinstance(problem, mp.SizingProblem)


def _is_planning(problem: Problem) -> bool:
    return hasattr(problem, "planning") and isinstance(problem, mp.NetworkProblem)


def _units_of(problem: Problem) -> Mapping[str, str]:
    if _is_planning(problem):
        return objective_units.PLANNING
    if _is_sizing(problem):
        return objective_units.SIZING
    if _is_uncertain(problem):
        return objective_units.UNCERTAIN
    return objective_units.DISPATCH if is_microgrid(problem) else {}


def _is_near(F: FloatArray, reference: Reference | None) -> bool:
    if reference is None:
        return True
    if F.shape[1] > 1:
        return hypervolume(F, reference.F) > (1 - _FAR) * hypervolume(reference.F, reference.F)
    return gap_to(reference.F[0, 0], F[0, 0]) < _FAR


def _front_in_words(F: FloatArray, reference: Reference | None) -> str:
    text = f"The front has {count(len(F), 'point')}"
    if reference is None:
        return f"{text}."
    share = hypervolume(F, reference.F) / hypervolume(reference.F, reference.F)
    return (
        f"{text}, with {share:.2%} of the reference hypervolume (a gap of {gap_text(1 - share)})."
    )


def _broken_constraints(problem: Problem, g: FloatArray, h: FloatArray) -> list[str]:
    excess = list(zip(problem.constraint_names, g, strict=True))
    excess += [(f"equality {i}", abs(value) - EQUALITY_TOLERANCE) for i, value in enumerate(h, 1)]
    return [f"{name}: fails by {value:.4g}" for name, value in excess if not value <= 0]
