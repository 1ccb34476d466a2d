"""What may differ between the scenarios of one site, and the site of their means."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import first_few
from pymg_problems.dispatch.site import Site
from pymg_problems.model.definition import definition_of
from pymg_problems.model.fields import describe
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.kinds import keys_that_may_differ
from pymg_problems.parts.microgrid import Microgrid

LISTS = [key for key, field in Microgrid.model_fields.items() if field.default == ()]
_REMEDY = "Scenarios may differ only in load, weather, prices and the grid's limits."


def mismatches(
    first: Microgrid, other: Microgrid, definitions: Sequence[Mapping[str, Any]]
) -> Iterator[str]:
    """A sentence for each way in which `other` is not the site of `first`."""
    mine, theirs = definitions
    for key in ("periods", "step_minutes", "start"):
        values = [str(found.get(key, getattr(first, key))) for found in (theirs, mine)]
        if key == "step_minutes":
            values = [f"{site.step_minutes:g}" for site in (other, first)]
        if values[0] != values[1]:
            yield f"{key} is {values[0]}, but {values[1]} in scenario 0. Give all the same periods."
            return
    skipped = {*LISTS, "grid", "network", "step_minutes"}
    yield from _differences("microgrid", None, mine, theirs, skipped)
    for key in LISTS:
        names = [[part.name for part in getattr(site, key)] for site in (other, first)]
        if names[0] != names[1]:
            here, there = (first_few(found) or "none" for found in names)
            yield f"its {key} are {here}, but {there} in scenario 0. List the same, in one order."
            continue
        for index, part in enumerate(getattr(first, key)):
            pair = mine[key][index], theirs[key][index]
            # One may have its power from the weather, and the other as a series.
            skipped = set() if all("rated_kw" in keys for keys in pair) else {"rated_kw"}
            yield from _differences(part.kind, part.name, *pair, skipped)
    for key in ("grid", "network"):
        if (key in mine) != (key in theirs):
            remedy = " For an outage, set its limits to zero." * (key == "grid")
            yield f"only one of it and scenario 0 has a {key}. Give it to both.{remedy}"
        elif key in mine:
            yield from _differences(key, None, mine[key], theirs[key])
    for key in keys_that_may_differ()["network"] if first.network and other.network else ():
        if key.endswith("profiles"):
            elements = [set(getattr(site.network, key) or ()) for site in (first, other)]
            if elements[0] != elements[1]:
                yield f"network: {key} names other elements than in scenario 0. Name the same."


def _differences(
    kind: str, name: str | None, mine: Any, theirs: Any, skipped: Any = ()
) -> Iterator[str]:
    for key in sorted({*mine, *theirs} - {*keys_that_may_differ().get(kind, ()), *skipped}):
        if not _is_same(mine.get(key), theirs.get(key)):
            yield f"{describe(kind, name)}: {key} is not as in scenario 0. {_REMEDY}"


def _is_same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_is_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_is_same, a, b))
    if isinstance(a, np.ndarray | float) and isinstance(b, np.ndarray | float):
        fits = np.shape(a) == np.shape(b) or not (np.ndim(a) and np.ndim(b))
        return fits and bool(((a == b) | (np.isnan(a) & np.isnan(b))).all())
    return type(a) is type(b) and a == b


def definition_for(microgrid: Microgrid) -> dict[str, Any]:
    return definition_of(microgrid, microgrid._fitted_timeline())


def weighted_mean(probabilities: FloatArray, arrays: Iterable[Any]) -> FloatArray:
    """Values that are alike in all keep their last digit, and may be infinite."""
    stacked = np.array([array for array, p in zip(arrays, probabilities, strict=True) if p > 0])
    mean = np.einsum("s,s...->...", probabilities[probabilities > 0], stacked)
    return np.where((stacked == stacked[0]).all(axis=0), stacked[0], mean)


def mean_microgrid(sites: Sequence[Site], probabilities: FloatArray) -> Microgrid:
    """Any plan that serves every scenario also serves this site, apart from its network."""
    microgrids, timeline = [site.microgrid for site in sites], sites[0].timeline

    mean = partial(weighted_mean, probabilities)
    own_keys: dict[str, dict[str, Any]] = {}
    for fleets in zip(*(site.fleets for site in sites), strict=True):
        own_keys |= fleets[0].mean_keys(fleets, mean)

    def mean_of(records: Sequence[Any]) -> Any:
        first = records[0]
        changes = (
            {} if isinstance(first, Microgrid) else own_keys.get(getattr(first, "name", ""), {})
        )
        for key in {*keys_that_may_differ().get(first.kind, ())} - {"weather", *changes}:
            changes[key] = _mean_series([getattr(r, key) for r in records], probabilities, timeline)
        return first.model_copy(update=changes)

    changes = fixed_horizon(microgrids[0], timeline)
    for key in (*LISTS, "grid", "network"):
        if (values := [getattr(microgrid, key) for microgrid in microgrids])[0]:
            is_list = key in LISTS
            changes[key] = (
                tuple(map(mean_of, zip(*values, strict=True))) if is_list else mean_of(values)
            )
    return mean_of(microgrids).model_copy(update=changes)


def fixed_horizon(microgrid: Microgrid, timeline: Timeline) -> dict[str, Any]:
    """The keys that keep a site's periods when its dated series become plain ones."""
    needs_zone = timeline.zone is not None and microgrid.timezone is None
    start = timeline.index()[0] if needs_zone and timeline.start is not None else timeline.start
    return {"periods": timeline.n_periods, "start": start}


def _mean_series(values: Sequence[Any], probabilities: FloatArray, timeline: Timeline) -> Any:
    first = values[0]
    if all(value is first for value in values):
        return first
    if isinstance(first, Mapping):
        return {
            key: _mean_series([value[key] for value in values], probabilities, timeline)
            for key in first
        }
    series = [timeline.values(np.inf if value is None else value) for value in values]
    if all(np.array_equal(one, series[0]) for one in series):
        return first
    return like(first, weighted_mean(probabilities, series), timeline)


def like(original: Any, values: FloatArray, timeline: Timeline) -> Any:
    """New values for a series. They stay on its clock, which a tariff's hours follow."""
    if not isinstance(original, pd.Series) or not timeline.summer_clock or len(values) < 2:
        return values
    if not isinstance(original.index, pd.DatetimeIndex):
        return values
    series = pd.Series(values, timeline.index())
    series.attrs = dict(original.attrs)
    return series
