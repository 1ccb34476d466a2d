"""Scenarios drawn around a forecast.

The numbers come from Python's own `random.random`, which every release keeps the same for a seed.
Each scenario and each kind of error has a stream of its own, so more of either changes no other.
"""

import itertools
import math
import random
from collections.abc import Iterator
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.model.fields import Checked, Count, Fraction, NonNegative, Positive
from pymg_problems.operation.uncertain.matching import fixed_horizon, like
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.renewable.physics import available_kw

MAX_SCENARIOS = 10_000
_ERRORS = ("load_error", "pv_error", "wind_error", "price_error")


class Errors(Checked):
    """How a forecast may be wrong. An error is a standard deviation, as a share of the forecast."""

    kind = "uncertainty"
    scenarios: Annotated[Count, Field(ge=1, le=MAX_SCENARIOS)] = 15
    seed: Count = 1
    load_error: Fraction = 0.0
    pv_error: Fraction = 0.0
    wind_error: Fraction = 0.0
    price_error: Fraction = 0.0
    correlation_hours: NonNegative = 4.0
    """Errors this far apart have a correlation of 1/e."""
    outage_probability: Fraction = 0.0
    """That the grid fails, once, within the horizon."""
    outage_hours: Positive = 2.0

    def _mistakes(self) -> Iterator[str]:
        has_errors = any(getattr(self, key) for key in _ERRORS)
        if not has_errors and not self.outage_probability:
            yield f"nothing is uncertain. Give {', '.join(_ERRORS)} or outage_probability."
        elif "correlation_hours" in self.model_fields_set and not has_errors:
            yield "correlation_hours acts only with an error, such as load_error. Remove it."
        if self.model_fields_set & {"outage_hours", "outage_probability"} == {"outage_hours"}:
            yield "outage_hours acts only with outage_probability. Add that, or remove it."


class Draws(tuple[Microgrid, ...]):
    """Scenarios that remember how they were drawn."""

    source: "ScenarioStream"


class ScenarioStream:
    """An endless row of scenarios."""

    def __init__(self, forecast: Microgrid, errors: Errors) -> None:
        self.forecast, self.errors = forecast, errors
        self._timeline = timeline = forecast._fitted_timeline()
        self._available_kw = {
            part.name: available_kw(part, forecast.weather, timeline)
            for part in (*forecast.pv, *forecast.wind)
        }
        if mistakes := [f"uncertainty: {text}" for text in self._mistakes()]:
            raise InputError("\n".join(mistakes))

    def _mistakes(self) -> Iterator[str]:
        site, grid, net = self.forecast, self.forecast.grid, self.forecast.network
        for key, is_there, what in (
            ("load_error", site.loads or site.heat_loads or (net and len(net.net.load)), "load"),
            ("pv_error", site.pv or (net and len(net.net.sgen)), "PV"),
            ("wind_error", site.wind, "wind"),
            ("price_error", grid, "grid"),
            ("outage_probability", grid, "grid"),
        ):
            if getattr(self.errors, key) and not is_there:
                yield f"{key} has nothing to act on, as the site has no {what}. Remove it."
        if self.errors.price_error and grid and (grid.tariff or grid.time_of_use):
            yield (
                "price_error acts on buy_price and sell_price, but a tariff or time_of_use sets "
                "this grid's prices. Remove it, or give the prices as series."
            )
        elif self.errors.price_error and grid:
            prices = [self._timeline.values(price) for price in (grid.buy_price, grid.sell_price)]
            if not np.any(prices):
                yield "price_error has nothing to act on, as all prices are zero. Give a buy_price."

    def _stream(self, number: int, key: str) -> random.Random:
        return random.Random(f"{self.errors.seed} {number} {key}")

    def _factors(self, number: int, key: str) -> FloatArray | None:
        """One plus a stationary first-order autoregression, and never below zero."""
        if not (size := getattr(self.errors, key)):
            return None
        stream, hours = self._stream(number, key), self.errors.correlation_hours
        kept = math.exp(-self._timeline.step_hours / hours) if hours else 0.0
        fresh, normal = math.sqrt(1 - kept * kept), NormalDist().inv_cdf
        shocks = (normal(stream.random() or 0.5) for _ in range(self._timeline.n_periods))
        levels = itertools.accumulate(shocks, lambda level, shock: kept * level + fresh * shock)
        # Rounded, as the last digit of a logarithm depends on the platform.
        return np.maximum(1 + size * np.array([round(level, 9) for level in levels]), 0)

    def _scaled(self, series: Any, factors: FloatArray) -> Any:
        return like(series, self._timeline.values(series) * factors, self._timeline)

    def _with(self, record: Any, keys: tuple[str, ...], factors: FloatArray) -> Any:
        changes = {key: self._scaled(getattr(record, key), factors) for key in keys}
        return record.model_copy(update=changes)

    def _network_with(self, network: Any, table: str, factors: FloatArray) -> Any:
        if not len(network.net[table]):
            return network
        changes = {
            key: {
                element: self._scaled(series, factors)
                if key != "profiles" or element[0] == table
                else series
                for element, series in profiles.items()
            }
            for key in (f"{table}_profiles", "profiles")
            if (profiles := getattr(network, key))
        }
        return self._with(network, (f"{table}_scale",), factors).model_copy(update=changes)

    def _with_outage(self, grid: Any, number: int) -> Any:
        stream, timeline = self._stream(number, "outage"), self._timeline
        if not stream.random() < self.errors.outage_probability:
            return grid
        since = np.arange(timeline.n_periods) - int(stream.random() * timeline.n_periods)
        is_out = (since >= 0) & (since * timeline.step_hours < self.errors.outage_hours - 1e-9)
        limits = {}
        for key in ("max_import_kw", "max_export_kw"):
            limit_kw = getattr(grid, key)
            values_kw = timeline.values(np.inf if limit_kw is None else limit_kw)
            limits[key] = np.where(is_out, 0.0, values_kw)
        return grid.model_copy(update=limits)

    def scenario(self, number: int) -> Microgrid:
        site, timeline = self.forecast, self._timeline
        load, pv, wind, price = (self._factors(number, key) for key in _ERRORS)
        grid, network = site.grid, site.network
        changes = fixed_horizon(site, timeline)
        if load is not None:
            for key in ("loads", "heat_loads"):
                changes[key] = tuple(self._with(p, ("power_kw",), load) for p in getattr(site, key))
            network = network and self._network_with(network, "load", load)
        for key, factors in (("pv", pv), ("wind", wind)):
            if factors is not None:
                changes[key] = tuple(self._renewable(part, factors) for part in getattr(site, key))
        if pv is not None:
            network = network and self._network_with(network, "sgen", pv)
        if price is not None:
            grid = self._with(grid, ("buy_price", "sell_price"), price)
        grid = self._with_outage(grid, number)
        return site.model_copy(update=changes | {"grid": grid, "network": network})

    def _renewable(self, part: Any, factors: FloatArray) -> Any:
        forecast_kw = self._available_kw[part.name]
        most_kw = np.maximum(part.rated_kw or np.inf, forecast_kw)
        power_kw = np.minimum(forecast_kw * factors, most_kw)
        power_kw = like(part.power_kw, power_kw, self._timeline)
        return part.model_copy(update={"power_kw": power_kw, "rated_kw": None})


def draw_scenarios(microgrid: Microgrid, scenarios: int = 15, **errors: Any) -> Draws:
    """Copies of a site, whose series are taken as a forecast and given random errors.

    Args:
        errors: `seed`, `load_error`, `pv_error`, `wind_error`, `price_error`,
            `correlation_hours`, `outage_probability` and `outage_hours`, as docs/uncertainty.md
            describes them.
    """
    if not isinstance(microgrid, Microgrid):
        raise InputError(f"draw_scenarios takes a Microgrid, not a {type(microgrid).__name__}.")
    source = ScenarioStream(microgrid, Errors(scenarios=scenarios, **errors))
    draws = Draws(map(source.scenario, range(source.errors.scenarios)))
    draws.source = source
    return draws
