"""Which columns of a table hold the weather."""

import re
import warnings
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.across import refuse_months
from pymg_problems.io.tables.blocks import choose_a_series
from pymg_problems.io.tables.cells import kind_of
from pymg_problems.io.tables.options import WeatherOptions
from pymg_problems.io.tables.services import Facts, facts_above, number_in
from pymg_problems.io.tables.stated_units import stated_unit, unit_of_column, unknown_unit
from pymg_problems.io.tables.table import Table
from pymg_problems.io.tables.times.slots import Meaning
from pymg_problems.io.tables.times.time_columns import TimeColumns, Times
from pymg_problems.io.tables.units import Unit, parse_unit, without_unit
from pymg_problems.io.weather.formats import TILTED
from pymg_problems.model.weather import LIGHT

_LIGHT = r"( solar)?( irradiance| radiation| irradiation)?( instant)?"
_HEADINGS = {
    "ghi": rf"ghi|g\(h\)|global( horizontal| horiz\.?)?{_LIGHT}|allsky sfc sw dwn|globalstrahlung"
    r"|(solar ?|shortwave )?(irradiance|radiation)( instant)?",
    "dni": rf"dni|bni|gb\(n\)|(direct|beam) normal{_LIGHT}|allsky sfc sw dni",
    "dhi": rf"dhi|gd\(h\)|diffuse( horizontal| horiz\.?)?{_LIGHT}|allsky sfc sw diff",
    "bhi": rf"bhi|gb\(h\)|(direct|beam) horiz(ontal|\.)?{_LIGHT}|direct radiation( instant)?"
    r"|allsky sfc sw dirh",
    "temp_air": r"(air |ambient |outdoor )?temp(erature|eratur)?( air| 2m)?|t2m"
    r"|t ?amb|t ?air|dry.?bulb( temperature)?",
    "wind_speed": r"(wind|wind ?speed|wspd|ws|windgeschwindigkeit)( ?(at )?\d+ ?m)?",
}
# Words that tell a column whose unit fits, in a heading or legend of any length or language.
_WORDS = {
    "ghi": r"glob[aá]l|日射量|总辐射|shortwave down|downward.? short",
    "dni": r"(dire[ck]t|diret|beam).*normal",
    "dhi": r"diff?u[sz]",
    "bhi": r"(dire[ck]t|diret|beam).*(horiz|orizz)",
    "temp_air": r"temp|気温|气温|기온|температ",
    "wind_speed": r"[wv]ind|vent|viento|wiatr|風速|风速|풍속|ветр",
}
_OTHER_THAN = {
    "temp_air": r"dew|tau|dauw|ros[ée]|roc[ií]o|wet|soil|boden|sol\b|suelo|modul|cell|zell|panel"
    r"|water|wasser|sea|apparent|feel|surface|ground|skin|indoor|invert|batter|minim",
    "wind_speed": r"gust|bö|boe|rafale|racha|r[aá]faga|stoot|spitze|peak|[ _]?[uv][ -]comp",
}
_EXAMPLES = {
    "irradiance": '"W/m2", "kW/m2", "MJ/m2" or "J/cm2"',
    "temperature": '"C", "K", "F" or "0.1 C"',
    "speed": '"m/s", "km/h", "mph", "knots" or "0.1 m/s"',
}
QUANTITIES = dict.fromkeys(LIGHT, "irradiance") | {"temp_air": "temperature", "wind_speed": "speed"}
_DERIVED = re.compile(
    r"clear|uncert|flag|source|quality|tilt|inclin|geneigt|(?<!horizontal )plane|std|max|min\b",
    re.I,
)


class Reading(NamedTuple):
    """The weather as a file has it."""

    values: pd.DataFrame
    times: Times | None
    lines: IntArray
    facts: Facts
    units: dict[str, Unit]
    choose_a_series: Callable[[IntArray, FloatArray], str | None] = Meaning().choose_a_series


def is_enough(names: Collection[str]) -> bool:
    return bool({"ghi", "wind_speed"} & {*names} or ("dhi" in names and {"dni", "bhi"} & {*names}))


def read_table(table: Table, options: WeatherOptions, names: Collection[str]) -> Reading:
    """Those of the quantities in `names` that the table has values for."""
    refuse_months(table, options)
    facts = facts_above(table)
    options = facts.options(options)
    asked: dict[str, int] = {
        name: table.find(wanted, f"columns.{name}") for name, wanted in options.columns.items()
    }
    time_columns = TimeColumns(table, options)
    taken = {*time_columns.used, *asked.values()}
    free = [column for column in range(len(table.names)) if column not in taken]
    found = {n: asked[n] if n in asked else _column_of(table, free, n, facts) for n in names}
    if "bhi" not in asked and None not in (found.get("ghi"), found.get("dhi")):
        found.pop("bhi", None)  # It would add nothing.
    columns = {name: column for name, column in found.items() if column is not None}
    values = pd.DataFrame({name: table.numbers(column) for name, column in columns.items()})
    values = values.drop(columns=[n for n in values if n not in asked and values[n].isna().all()])
    on_plane = [c for c, name in enumerate(table.names) if name in ("G(i)", "Gb(i)", "Gd(i)")]
    if facts.format == "PVGIS" and "ghi" in names and "ghi" not in values and on_plane:
        if facts.is_tilted:
            output = ", or use its column P as power_kw" if "P" in table.names else ""
            raise InputError(f"{TILTED}{output}.")
        values.insert(0, "ghi", sum(map(table.numbers, on_plane)))
    if len(names) == len(QUANTITIES) and not is_enough(values.columns):
        numeric = [c for c, kind in enumerate(table.kinds) if kind == "number"]
        numeric = [column for column in numeric if column not in time_columns.used]
        raise InputError(
            "no column with values was known as global horizontal irradiance or wind speed. Set "
            'columns = { ghi = "...", wind_speed = "...", temp_air = "..." } from: '
            f"{table.listing(numeric)}. In place of ghi, give the diffuse light as dhi, with the "
            "beam as dni, or as bhi if it is on the horizontal."
        )
    units: dict[str, Unit] = {}
    for name in (name for name in columns if name in values):
        unit, factors = _unit(table, columns[name], name, options)
        values[name] *= factors
        units |= {name: unit} if unit else {}
    if "wind_speed" in values:
        facts = facts._replace(
            wind_height_m=_height_m(table, columns["wind_speed"]) or facts.wind_height_m
        )
    if (
        facts.format == "Open-Meteo"
        and "ghi" in columns
        and "instant" in table.names[columns["ghi"]]
    ):
        facts = facts._replace(light_looks_back=False, are_instants=True)
    choose = partial(choose_a_series, table, options, {*time_columns.used, *columns.values()})
    return Reading(values, facts.times(time_columns), table.lines, facts, units, choose)


def given_unit(name: str, text: str) -> Unit:
    unit = parse_unit(text)
    if unit is None or (unit := _as_irradiance(unit, name)).quantity != QUANTITIES[name]:
        raise InputError(
            f'units.{name} is "{text}", which is no known unit of {QUANTITIES[name]}. '
            f"Give one such as {_EXAMPLES[QUANTITIES[name]]}."
        )
    return unit


def _as_irradiance(unit: Unit, name: str) -> Unit:
    """NASA POWER writes MJ/hr, and means on a square metre."""
    if name in LIGHT and unit.quantity == "power" and re.search("J ?/", unit.text):
        return unit._replace(quantity="irradiance", factor=1e3 * unit.factor)
    return unit


def _unit(
    table: Table, column: int, name: str, options: WeatherOptions
) -> tuple[Unit | None, FloatArray | float]:
    if name in options.units:
        return None, 1.0
    unit, factors = stated_unit(table, column, None, is_alone=False)
    unit = unit and _as_irradiance(unit, name)
    odd = unit.text if unit else unknown_unit(table, column, is_alone=False)
    if odd and (unit is None or unit.quantity != QUANTITIES[name]):
        raise InputError(
            f"{table.label(column)} is in {odd}, which is not a known unit of {QUANTITIES[name]}. "
            f"Set units.{name} to one such as {_EXAMPLES[QUANTITIES[name]]}, or columns.{name} to "
            "another column."
        )
    return unit, factors


def _description(table: Table, column: int) -> str:
    return " ".join([*table.headings(column), table.legend(column)])


def _height_m(table: Table, column: int) -> float | None:
    """As in "wind_speed_80m", or in a row of heights under the headings."""
    are_heights = any(re.fullmatch("height|höhe|hauteur|altura", n, re.I) for n in table.names)
    if are_heights and (height := number_in(table.names[column])):
        return height
    found = re.search(
        r"(?<![\d.])(\d+(?:\.\d)?) ?m(?:et(?:er|re)s?)?(?![a-z/]| s)",
        _description(table, column),
        re.I,
    )
    return number_in(found and found[1])


def _spellings(heading: str) -> list[list[str]]:
    """As it stands or without its unit; then without all additions, or just its abbreviation."""
    bare = without_unit(heading)
    loose = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text) for text in (bare, without_unit(bare))]
    if not _DERIVED.search(heading):
        loose += re.findall(r"\b[GD][HN]I\b", heading.replace("_", " "))
    return [
        [re.sub(r"[\s_]+", " ", t).strip() for t in texts] for texts in ([heading, bare], loose)
    ]


def _column_of(table: Table, free: list[int], name: str, facts: Facts) -> int | None:
    pattern = "beam irradiance" if (name, facts.format) == ("dni", "PVWatts") else _HEADINGS[name]

    def is_named(column: int, tier: int) -> bool:
        if tier == 2:
            return _is_described(table, column, name)
        headings = table.headings(column) if tier else [table.names[column]]
        return any(re.fullmatch(pattern, t, re.I) for h in headings for t in _spellings(h)[tier])

    for tier in (0, 1, 2):
        matches = [
            column
            for column in free
            if is_named(column, tier)
            and any(kind_of(c) != "missing" and re.search(r"\d", c) for c in table.cells(column))
        ]
        if len(matches) > 1:
            doubt = f"several columns could be {name}"
            remedy = f"Set columns.{name} to one of: {table.listing(matches)}."
            if tier < 2:
                raise InputError(f"{doubt}. {remedy}")
            warnings.warn(f"{doubt}, so none is used. {remedy}", stacklevel=2)
        elif matches:
            return matches[0]
    return None


def _is_described(table: Table, column: int, name: str) -> bool:
    text = _description(table, column)
    is_other = _DERIVED.search(text) or re.search(
        _OTHER_THAN.get(name, "$^"), re.sub(r"(above|ueber|über) \w+", "", text), re.I
    )
    if is_other or not re.search(_WORDS[name], text, re.I):
        return False
    unit = unit_of_column(table, column)
    return unit is not None and unit.quantity == QUANTITIES[name]
