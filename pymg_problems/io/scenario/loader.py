"""`load_problem`: a scenario file as a dispatch, sizing or planning problem."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np
import pandas as pd
from pydantic import create_model

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.core.problem import Problem, objective_mistakes
from pymg_problems.io.files import PathLike, naming
from pymg_problems.io.nets.reader import net_from_file
from pymg_problems.io.scenario.overrides import overridden
from pymg_problems.io.scenario.sources import SERIES_QUANTITIES, FileReader
from pymg_problems.io.scenario.toml_file import read_toml
from pymg_problems.model.fields import Checked, describe
from pymg_problems.model.timeline import Horizon
from pymg_problems.model.together import Entry, check_together
from pymg_problems.parts.compound import COMPOUNDS
from pymg_problems.parts.feeder.fields import Network
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.heat.fields import Boiler, HeatLoad, HeatPump, HeatStore
from pymg_problems.parts.hydrogen.fields import Hydrogen
from pymg_problems.parts.load.fields import Load
from pymg_problems.parts.losses.fields import Losses
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.renewable.fields import PV, Wind
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.flexible import EV, FlexibleLoad
from pymg_problems.parts.tariff.fields import NEED_A_TARIFF
from pymg_problems.planning.fields import CapacitorOption, Planning, SourceOption
from pymg_problems.sizing import components as sizing
from pymg_problems.sizing.coupled import options as coupled

FORMAT = 1
_SITE_FIELDS = {"battery": "batteries"} | {
    k: f"{k}s" for k in ("load", "generator", "ev", "flexible_load", "source", "capacitor")
}
_SITE_FIELDS |= {k: f"{k}s" for k in ("heat_load", "boiler", "heat_pump", "heat_store")}
NET_SUFFIXES = (".m", ".mat", ".json")
_SINGLE_TABLES = ("grid", "network", "losses")
_HORIZON_KEYS = {"step_minutes", "start", "periods", "timezone"}
_TOP_KEYS = _HORIZON_KEYS | {"objectives", "form", "task", "format"}
_TOP_KEYS |= {"spinning_reserve_kw", "spinning_reserve_share"}
_TOP_KEYS |= {"switchable_lines", "switchable_switches", "controls_per_period", "hours_a_year"}
_TOP_KEYS |= {"loss_price", "cost_per_switching"}


class Task(NamedTuple):
    site: type[Horizon]
    tables: dict[str, type[Checked]]
    problem_keys: dict[str, Any]
    """The keys that go to the problem rather than the site, with their types."""


def _by_kind(*records: type[Checked]) -> dict[str, type[Checked]]:
    return {record.kind: record for record in records}


TASKS = {
    "dispatch": Task(
        Microgrid,
        _by_kind(
            *(Load, PV, Wind, Generator, Battery, EV, FlexibleLoad, Grid, Network, Losses),
            *(HeatLoad, Boiler, HeatPump, HeatStore, Hydrogen),
        ),
        {"objectives": Any, "repair": bool, "form": Any},
    ),
    "sizing": Task(
        sizing.SizingSite,
        _by_kind(
            *(Load, sizing.PVOption, sizing.WindOption),
            *(HeatLoad, coupled.BoilerOption, coupled.HeatPumpOption),
            *(coupled.HeatStoreOption, coupled.HydrogenOption),
            *(sizing.GeneratorOption, sizing.BatteryOption, Grid, Network),
        ),
        {"objectives": Any},
    ),
    "planning": Task(
        Planning,
        _by_kind(Network, SourceOption, CapacitorOption, Grid),
        {"objectives": Any, "form": Any},
    ),
}


def load_problem(path: PathLike, **options: Any) -> Problem:
    """Read a scenario file, as docs/scenario.md describes it. Its paths are relative to it.

    Args:
        path: the file. A net file alone (.m, .mat or .json) gives its optimal power flow: one
            hour, in which the net's controllable elements are dispatched at the net's costs.
        options: `objectives`, and for a dispatch `repair` and `form`, or the keys of its
            `[uncertainty]`. They override the file, and so does any other of its keys, by a path
            such as `**{"battery.bank.soc_initial": 0.4}`.

    Raises:
        InputError: with a line for each mistake, all at once.
    """
    return load_scenario(path, options, for_a_search=True)


def load_scenario(path: PathLike, options: dict[str, Any], for_a_search: bool) -> Problem:
    """Unless it is for a search, the file's own `form` is only checked."""
    with naming(path):
        file = Path(path).expanduser()
        is_net = file.suffix.lower() in NET_SUFFIXES
        document = {"periods": 1} if is_net else read_toml(path)
        keys = {key: options[key] for key in options if not is_net and _is_of_the_file(key)}
        document = overridden(document, keys) if keys else document
        options = {key: options[key] for key in options if key not in keys}
        _check_format(document.get("format", FORMAT))
        task = document.get("task", "dispatch")
        if not isinstance(task, str) or task not in TASKS:
            raise InputError(f'task "{task}" is unknown. {suggest(task, TASKS)}')
        if task == "dispatch" and "uncertainty" in document:
            from pymg_problems.io.scenario.uncertainty import uncertain_problem

            read_site = partial(_read_site, file.parent)
            return uncertain_problem({"name": file.stem} | document, options, read_site)
        known = [*TASKS[task].problem_keys, *(() if is_net else settings_record(task).model_fields)]
        if unknown := [key for key in options if key not in known]:
            raise InputError(
                "\n".join(f'"{key}" is not an option. {suggest(key, known)}' for key in unknown)
            )
        loader = _Loader({"name": file.stem} | document | options, task, file.parent)
        if is_net:
            loader.settings["network"] = Network(net=net_from_file(file), controllable=True)
        return loader.problem(keeps_form=for_a_search or "form" in options)


def _is_of_the_file(key: str) -> bool:
    """The others are the problem's options."""
    if any(key in task.problem_keys for task in TASKS.values()):
        return False
    tables = {"task", "uncertainty", *COMPOUNDS, *(k for t in TASKS.values() for k in t.tables)}
    return "." in key or key in tables or any(key in t.site.model_fields for t in TASKS.values())


def _read_site(
    folder: Path, document: dict[str, Any], sources: FileReader | None
) -> tuple[Any, FileReader]:
    loader = _Loader(document, "dispatch", folder, sources)
    return loader.site()[0], loader.sources


def _check_format(number: object) -> None:
    if type(number) is not int or number < 1:
        raise InputError(
            f"format is {number!r}, but it must be a whole number. Write format = {FORMAT}."
        )
    if number > FORMAT:
        raise InputError(
            f"format is {number}, but this version reads up to format {FORMAT}. "
            "Upgrade with `pip install --upgrade pymg-optim`."
        )


@cache
def settings_record(task_name: str) -> type[Horizon]:
    """A record of the keys at the top of a file, so that they are checked apart from the tables."""
    task = TASKS[task_name]
    parts = {_SITE_FIELDS.get(key, key) for key in task.tables} | {"others"}
    fields: dict[str, Any] = {
        key: (field.annotation, field)
        for key, field in task.site.model_fields.items()
        if key not in parts and key not in Horizon.model_fields
    }
    fields |= {key: (kind, None) for key, kind in task.problem_keys.items()}
    fields |= dict.fromkeys(["format", "task", *task.tables], (Any, None))
    if task_name == "dispatch":
        fields["uncertainty"] = (Any, None)
    return create_model(
        "Settings", __base__=Horizon, kind=(ClassVar[str], task.site.kind), **fields
    )


def _problem_class(task_name: str) -> tuple[Any, tuple[str, ...]]:
    """The class and its objectives. They are many modules, so they load when first used."""
    if task_name == "sizing":
        from pymg_problems.sizing import problem as sizing_problem

        return sizing_problem.SizingProblem, tuple(sizing_problem.OBJECTIVES)
    if task_name == "planning":
        from pymg_problems.planning import problem as planning_problem

        return planning_problem.NetworkProblem, planning_problem.OBJECTIVES
    from pymg_problems.dispatch import problem

    return problem.DispatchProblem, tuple(problem.accounts.OBJECTIVES)


class _Loader:
    """Builds each part on its own, so that one mistake does not hide the next."""

    def __init__(
        self,
        document: dict[str, Any],
        task_name: str,
        folder: Path,
        sources: FileReader | None = None,
    ) -> None:
        self.document, self.task_name, self.task = document, task_name, TASKS[task_name]
        if task_name == "dispatch":
            self.task = self.task._replace(tables=self.task.tables | COMPOUNDS)
        self.mistakes: list[str] = []
        self.entries: list[Entry] = []
        self.net: Any = None
        self.settings = self._settings()
        step_minutes = self.settings.get(
            "step_minutes", Horizon.model_fields["step_minutes"].default
        )
        self.sources = sources or FileReader(folder, step_minutes)
        site = self.task.site
        own = {key: value for key, value in document.items() if _takes_a_series(site, key)}
        self.entries.append((site.kind, self._read_series(site.kind, site, own)))
        self.settings |= {key: own[key] for key in own if isinstance(document[key], dict)}

    @contextmanager
    def _noting_mistakes(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.mistakes += str(error).splitlines()

    def _settings(self) -> dict[str, Any]:
        """Those of the keys at the top that are valid."""
        record = settings_record(self.task_name)
        given = {
            key: value
            for key, value in self.document.items()
            if key not in {"weather", *self.task.tables}
            and not (isinstance(value, dict) and _takes_a_series(self.task.site, key))
        }
        if self.task_name != "planning":
            for key in given.keys() & {
                "source",
                "capacitor",
                "switchable_lines",
                "switchable_switches",
            }:
                self.mistakes.append(
                    f'{key} is for planning a net. Write task = "planning" at the top.'
                )
                del given[key]
        with self._noting_mistakes():
            record(**given)
        valid = {}
        for key in given.keys() - {"format", "task"}:
            with suppress(InputError):
                valid[key] = getattr(record(**{key: given[key]}), key)
        return valid

    def _tables(self, key: str) -> list[dict[str, Any]]:
        found = self.document.get(key, [])
        tables = found if isinstance(found, list) else [found]
        is_single = key in ("weather", *_SINGLE_TABLES)
        if not all(isinstance(table, dict) for table in tables):
            heading = f"[{key}]" if is_single else f"[[{key}]]"
            self.mistakes.append(
                f"{key} must be a table. Write {heading}, and its keys on the lines below."
            )
            return []
        if is_single and len(tables) > 1:
            self.mistakes.append(f"there are {len(tables)} [{key}] tables. Keep one.")
        return tables[:1] if is_single else tables

    def _part(self, record: type[Checked], table: dict[str, Any]) -> Checked | None:
        fields = dict(table)
        place = describe(record.kind, None if record is Network else fields.get("name"))
        for key in fields.keys() & _TOP_KEYS:
            self.mistakes.append(
                f"{place}: {key} belongs at the top of the file. Move it above the first table."
            )
            del fields[key]
        if record is Network:
            origin = {key: fields.pop(key) for key in ("file", "name", "options") if key in fields}
            with self._noting_mistakes(), naming(place):
                self.net = self.sources.net(**origin)
            fields["net"] = self.net
        if record is Grid and isinstance(file := fields.get("tariff"), str):
            fields["tariff"] = None  # If it cannot be read, the other keys are still checked.
            with self._noting_mistakes(), naming(place):
                fields["tariff"] = self.sources.tariff(file)
            if fields["tariff"] is None:
                fields = {key: fields[key] for key in fields if key not in NEED_A_TARIFF}
        series = self._read_series(place, record, fields)
        for key in fields.keys() & {"load_profiles", "sgen_profiles"} if record is Network else ():
            if isinstance(fields[key], dict):
                fields[key] = self._profiles(f"{place}: {key}", key, fields[key])
                series[key] = {name: _as_series(value) for name, value in fields[key].items()}
        if record is Network and "profiles" in fields:
            fields["profiles"] = cells = self._cells(f"{place}: profiles", fields["profiles"])
            series["profiles"] = {cell: _as_series(value) for cell, value in cells.items()}
        self.entries.append((place, fields | series))
        with self._noting_mistakes():
            return record(**fields)
        if record is Network and self.net is None:
            self.mistakes = [
                line for line in self.mistakes if not line.startswith("network: net is")
            ]
        return None

    def _read_series(
        self, place: str, record: type[Checked], fields: dict[str, Any]
    ) -> dict[str, Any]:
        """Replace each table that describes a series. Gives all series as records hold them."""
        keys = [key for key in fields if _takes_a_series(record, key)]
        for key in keys:
            if isinstance(source := fields[key], dict):
                fields[key] = float(
                    key in ("max_kw", "soc_max", "cop")
                )  # So the other keys get checked.
                with self._noting_mistakes(), naming(f"{place}: {key}"):
                    fields[key] = self.sources.series(f"{place}: {key}", key, source)
        return {key: _as_series(fields[key]) for key in keys}

    def _profiles(self, place: str, key: str, table: dict[str, Any]) -> dict[str, Any]:
        """A series for each of the net's elements that the table names."""
        found, like = dict(table), key.replace("profiles", "scale")
        for name, source in table.items():
            if isinstance(source, dict):
                found[name] = 0.0
                with self._noting_mistakes(), naming(f"{place}: {name}"):
                    found[name] = self.sources.series(f"{place}: {name}", like, source)
        return found

    def _cells(self, place: str, tables: Any) -> dict[tuple[str, str, str], Any]:
        """From tables such as [network.profiles.load.p_mw]."""

        def entries(value: Any) -> Any:
            if isinstance(value, dict):
                return value.items()
            self.mistakes.append(
                f"{place} must be tables such as [network.profiles.load.p_mw], with a series for "
                "each element's index or name."
            )
            return ()

        found: dict[tuple[str, str, str], Any] = {}
        for table, columns in entries(tables):
            for column, rows in entries(columns):
                like = "p_mw" if column == "p_mw" else "q_mvar"
                read = self._profiles(f"{place}: {table}.{column}", like, dict(entries(rows)))
                found |= {(table, column, name): values for name, values in read.items()}
        return found

    def problem(self, keeps_form: bool) -> Problem:
        site, arguments = self.site()
        if not keeps_form and self.task_name == "dispatch":
            arguments.pop("form", None)
        problem = _problem_class(self.task_name)[0](site, **arguments)
        problem._files_read = self.sources.read
        return problem

    def site(self) -> tuple[Horizon, dict[str, Any]]:
        """And the problem's other arguments."""
        values = dict(self.settings)
        arguments = {key: values.pop(key) for key in self.task.problem_keys if key in values}
        for table in self._tables("weather"):
            with self._noting_mistakes(), naming("weather"):
                values["weather"] = self.sources.weather(table)
        for key, record in self.task.tables.items():
            parts = [self._part(record, table) for table in self._tables(key)]
            if key in COMPOUNDS and key not in Microgrid.model_fields:
                values["others"] = [*values.get("others", ()), *parts]
            elif parts:
                values[_SITE_FIELDS.get(key, key)] = parts[0] if key in _SINGLE_TABLES else parts
        known = _problem_class(self.task_name)[1]
        if "objectives" in arguments:
            wanted = arguments["objectives"]
            arguments["objectives"] = [
                item if callable(item) else str(item)
                for item in (wanted if isinstance(wanted, list | tuple) else [wanted])
            ]
            self.mistakes += objective_mistakes(arguments["objectives"], known)
        if "form" in arguments and self.task_name == "dispatch":
            from pymg_problems.dispatch.problem import form_mistakes

            self.mistakes += form_mistakes(arguments["form"], arguments.get("repair", True))
        if self.task_name != "planning":  # It may have no series, and lists of buses.
            self._check_together(values)
        if self.mistakes:
            raise InputError("\n".join(dict.fromkeys(self.mistakes)))
        return self.task.site(**values), arguments

    def _check_together(self, values: dict[str, Any]) -> None:
        """Leave out the checks that would fail only because of an earlier mistake."""
        horizon = self.task.site.model_construct(**values)
        entries = self.entries
        if "weather" in self.document and "weather" not in values:
            entries = [(place, {**fields, "rated_kw": None}) for place, fields in entries]
        if _HORIZON_KEYS & (self.document.keys() - values.keys()):
            entries = [
                (p, {k: v for k, v in f.items() if k not in SERIES_QUANTITIES}) for p, f in entries
            ]
        has_series = any(np.ndim(f.get(key, 0)) for _, f in entries for key in SERIES_QUANTITIES)
        if self.mistakes and not has_series:
            horizon = horizon.model_copy(update={"periods": 1})
        with self._noting_mistakes():
            check_together(horizon, entries, self.net)


def _takes_a_series(record: type[Checked], key: str) -> bool:
    if key not in SERIES_QUANTITIES or key not in record.model_fields:
        return False
    kinds = [record.model_fields[key].annotation]
    for kind in kinds:
        kinds += get_args(kind)
    return any(kind is Any for kind in kinds)


def _as_series(value: Any) -> Any:
    """The value as a record would hold it, or None if it is no series."""
    is_timed = isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex)
    if is_timed or isinstance(value, int | float):
        return value
    return np.zeros(len(value)) if isinstance(value, list | pd.Series) and len(value) else None
