"""The scenarios of one site, checked against each other."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.dispatch.site import Site
from pymg_problems.operation.uncertain.matching import definition_for, mismatches
from pymg_problems.parts.microgrid import Microgrid

_SUM_TOLERANCE = 1e-6
_MOST_MISTAKES = 10


def probabilities_of(given: ArrayLike | None, n_scenarios: int) -> FloatArray:
    if given is None:
        return np.full(n_scenarios, 1 / n_scenarios)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"probabilities is {repr(given)[:40]}. Give a list with a number for each scenario."
        ) from None
    if values.shape != (n_scenarios,):
        raise InputError(
            f"probabilities has {values.size} value(s), but there are {n_scenarios} scenario(s). "
            "Give a list with one for each."
        )
    for index in np.flatnonzero(~(values >= 0) | np.isinf(values))[:1]:
        raise InputError(
            f"probabilities: that of scenario {index} is {values[index]:g}. Give one from 0 to 1."
        )
    if abs(values.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"probabilities sum to {values.sum():.7g}, but they must sum to 1. Divide them by "
            "their sum, or leave them out to weigh all scenarios alike."
        )
    return values / values.sum()


def listed(microgrids: object) -> tuple[Microgrid, ...]:
    if isinstance(microgrids, Microgrid) or not isinstance(microgrids, Sequence | Iterator):
        raise InputError(
            f"microgrids is a {type(microgrids).__name__}. Give a list with a Microgrid for each "
            "scenario."
        )
    found = tuple(microgrids)
    if not found:
        raise InputError("microgrids is empty. Give a Microgrid for each scenario.")
    for index, item in enumerate(found):
        if not isinstance(item, Microgrid):
            raise InputError(f"scenario {index} is a {type(item).__name__}. Give a Microgrid.")
    return found


@contextmanager
def without_repeated_warnings() -> Iterator[None]:
    """For a site whose twin has given its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def sites_of(
    microgrids: Sequence[Microgrid], model: Site | None = None, start: int = 0
) -> list[Site]:
    """All must be scenarios of the same site as `model`, or by default as the first.

    Messages count them from `start`.
    """
    label = "new scenario" if model else "scenario"
    first = model.microgrid if model else microgrids[0]
    definition = definition_for(first)
    mistakes = [
        f"{label} {index}: {text}"
        for index, other in enumerate(microgrids, start)
        for text in mismatches(first, other, (definition, definition_for(other)))
    ]
    if mistakes:
        more = [f"... and {len(mistakes) - _MOST_MISTAKES} more."] * (
            len(mistakes) > _MOST_MISTAKES
        )
        raise InputError("\n".join(mistakes[:_MOST_MISTAKES] + more))
    sites, warned = [], set()
    for index, microgrid in enumerate(microgrids, start):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                sites.append(Site(microgrid))
                _refuse_other_units(sites[-1], model or sites[0])
            except InputError as error:
                raise InputError(f"{label} {index}: {error}") from None
        for warning in caught if model is None else ():
            if str(warning.message) not in warned:
                warned.add(str(warning.message))
                warnings.warn(warning.message, stacklevel=3)
    return sites


def _refuse_other_units(site: Site, model: Site) -> None:
    """A net's scales and profiles also act on those of its elements that are dispatched."""
    if site.power_names() != model.power_names():
        raise InputError(
            "network: its scales or profiles change which of the net's elements are dispatched. "
            "Let the same elements vary in every scenario."
        )
    generators = site.units.generator_units
    for name in ("lower_kw", "upper_kw"):
        mine, theirs = (getattr(found.units, name)[:, generators] for found in (site, model))
        for index in np.flatnonzero((mine != theirs).any(axis=0))[:1]:
            if (unit := site.generators.units[index]).standby_only:
                raise InputError(
                    f"{unit._place}: with standby_only, the grid's outages decide when it may run, "
                    "which must be the same in every scenario. Give all the same outages, or "
                    "remove standby_only."
                )
            raise InputError(
                f"{site.parts[generators.start + index]._place}: the network's scales or profiles "
                "change its range, which must be the same in every scenario. Set its controllable "
                "to false, or give it a profile of its own."
            )
