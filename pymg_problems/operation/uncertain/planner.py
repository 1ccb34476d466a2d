"""`x` to a plan: the decisions that are made ahead, and so are the same in every scenario.

The compact form clears the site of the scenarios' means. Its stores, states and slow generators
are then moved as far as the scenario with the greatest shortage or surplus needs.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.compact.choice import Steered, steered_units
from pymg_problems.dispatch.compact.form import CompactForm
from pymg_problems.dispatch.compact.signals import WHOLE_HORIZON
from pymg_problems.dispatch.schedule.decoder import Reserves, decode, empty_scratch
from pymg_problems.dispatch.site import Site
from pymg_problems.dispatch.units import GRID, Units, empty_schedules
from pymg_problems.numeric.binding import Bound, Step, run
from pymg_problems.operation.uncertain.matching import weighted_mean
from pymg_problems.parts.generator.arrays import HAS_BANDS
from pymg_problems.parts.schedules import Schedules
from pymg_problems.parts.shared.kernel import NO_GROUP, GroupArrays

_MOST_LOSSES = 0.25  # Of the peak load.


def split_plans(site: Site, plans: FloatArray) -> list[FloatArray]:
    """Views of the powers, states, states of charge and controls.

    Plans have shape (candidates, periods, columns). Any heat follows the powers. What is left open
    is NaN.
    """
    sizes = [len(site.parts), heat_in(site, plans).shape[-1]]
    sizes += [len(site.units.generators.min_kw), len(site.units.stores.kept)]
    power_kw, _, *others = np.split(plans, np.cumsum(sizes), axis=-1)
    return [power_kw, *others]


def heat_in(site: Site, plans: FloatArray) -> FloatArray:
    """A view of the givers' heat, in plans or in powers that it follows."""
    return plans[..., len(site.parts) :][..., : len(site.heat.givers) if site.heat else 0]


class _MeanForm(CompactForm):
    def _steered(self, sees_all: bool, has_functions: bool, has_surplus: bool) -> list[Steered]:
        is_ahead = self.site.is_decided_ahead()
        # A scenario may have a surplus where the mean has none.
        pools = steered_units(self.site, False, has_functions, has_surplus=True)
        return [pool for pool in pools if is_ahead[pool.units[0]]]

    def _banded(self) -> list[int]:
        return [unit for unit in super()._banded() if self.site.is_decided_ahead()[unit]]

    def _is_congested(self) -> bool:
        """The mean's prices say little of a scenario's, so a signal should set a unit's power."""
        return True


class Planner:
    def __init__(self, mean: Site, sites: Sequence[Site], probabilities: FloatArray) -> None:
        self.site, self.is_ahead = mean, mean.is_decided_ahead()
        self._refuse_if_nothing_is_ahead()
        if mean.stores.outside.any():  # The way back is planned ahead, so all must allow it.
            from pymg_problems.dispatch.exact.way_back import hold_to_the_way_back
            from pymg_problems.operation.uncertain.exact.stacking import ScenarioView

            hold_to_the_way_back(mean, sites, ScenarioView)
            mean.stores.warn_of_the_way_back()
        units = mean.units
        self._losses_kw = _MOST_LOSSES * mean.scale_kw if mean.feeder else 0.0
        premiums = [_outage_premium(site, self.is_ahead) for site in sites]
        grid = units.grid._replace(
            buy_price=units.grid.buy_price + weighted_mean(probabilities, premiums),
            max_export_kw=units.grid.max_export_kw + self._losses_kw,
        )
        # An open generator stands for its mean over the scenarios, which may lie on no one band.
        curves = units.generators.curves.copy()
        curves[:, HAS_BANDS] *= self.is_ahead[units.generator_units][: len(curves)]
        generators = units.generators._replace(curves=curves)
        # Without flows, what the losses would take has to go somewhere.
        lossless = mean.with_units(swing=GRID, grid=grid, generators=generators)
        if mean.heat:
            heats = [site.heat for site in sites if site.heat]
            lossless = lossless.with_heat(mean.heat.with_tanks_for(heats))
        self._form = form = _MeanForm(lossless, None, [accounts.COST], has_functions=False)
        self._extremes = _extremes(mean, sites, self._losses_kw)
        self._bare = _only_stores_and_generators(units)
        self.kvar_room = _kvar_room(sites, self.is_ahead)
        """(periods, reactive sources)"""
        self._has_margin = bool(mean.feeder and self._extremes)
        self.variable_names = form.variable_names + ["margin_for_losses"] * self._has_margin
        self.lower, self.upper, self.period, self.series = (
            np.append(values, np.full(int(self._has_margin), value))
            for values, value in (
                (form.lower, 0.0),
                (form.upper, 1.0),
                (form.period, WHOLE_HORIZON),
                (form.series, form.series.max() + 1),
            )
        )

    def _refuse_if_nothing_is_ahead(self) -> None:
        site = self.site
        if site.microgrid.store_surplus:
            raise InputError(
                f"{site.microgrid._place}: store_surplus makes the battery follow each scenario, "
                "but its power is decided ahead. Remove store_surplus."
            )
        has_range = site.units.lower_kw < site.units.upper_kw
        has_controls = site.feeder and site.feeder.control_bounds()[0]
        has_states = np.less(*site.generators.state_range()).any()
        has_stores = has_range[:, self.is_ahead].any() or site.microgrid.heat_stores
        if not (has_stores or has_controls or has_states):
            raise InputError(
                f"{site.microgrid._place}: nothing is decided ahead, so each scenario is a problem "
                "of its own. Add a battery, or a generator that can stop or has a ramp limit."
            )

    def plans(self, X: FloatArray) -> FloatArray:
        plans, steps = self.bind(X)
        run(steps)
        return plans

    def bind(self, X: FloatArray) -> tuple[FloatArray, list[Step]]:
        """The plans, and the steps that fill them from whatever `X` then holds."""
        own = np.empty((len(X), len(self._form.lower)))
        (found, controls, _), steps = self._form.bind(own, repair=True)
        steps.insert(0, partial(np.copyto, own, X[:, : own.shape[1]]))
        heat_kw = found.heat_kw
        for units, is_shortage in self._extremes:
            reserves = Reserves(*np.zeros((2, *found.exchange_kw.shape)))
            if self._has_margin:
                steps.append(partial(self._reserve_losses, X[:, -1:], is_shortage, reserves))
            found = self._mend(units, found.power_kw, found.on, is_shortage, reserves, steps)
        return self._packed(found._replace(heat_kw=heat_kw), controls, steps), steps

    def _reserve_losses(self, margin: FloatArray, is_shortage: bool, out: Reserves) -> None:
        """At zero, no plan that is feasible with its losses is moved."""
        margin = np.clip(margin, 0, 1)
        share = margin**3 if is_shortage else np.maximum(1 - 2 * margin, 0) ** 2
        out.import_kw[:], out.export_kw[:] = share * self._losses_kw, -share * self._losses_kw

    def plan_of(self, power_kw: FloatArray, on: FloatArray, controls: FloatArray) -> FloatArray:
        """One schedule's decisions ahead, held within the units' own limits.

        Any heat follows the powers.
        """
        steps: list[Step] = []
        power_kw, heat_kw = np.hsplit(power_kw, [len(self.site.parts)])
        reserves = Reserves(*np.zeros((2, 1, len(on))))
        mended = self._mend(self._bare, power_kw[None], on[None], False, reserves, steps)
        plans = self._packed(mended._replace(heat_kw=heat_kw[None]), controls[None], steps)
        run(steps)
        return plans[0]

    def encode(self, power_kw: FloatArray, on: FloatArray, controls: FloatArray) -> FloatArray:
        """`power_kw` also has a likely power for each unit that is left open, and any heat."""
        power_kw, heat_kw = np.hsplit(power_kw, [len(self.site.parts)])
        x = self._form.encode(power_kw, np.ascontiguousarray(controls), on, heat_kw)
        return np.append(x, np.zeros(int(self._has_margin)))

    def _mend(
        self,
        units: Units,
        power_kw: FloatArray,
        on: FloatArray,
        is_shortage: bool,
        reserves: Reserves,
        steps: list[Step],
    ) -> Schedules:
        """Adds steps. The other generators give their most in a shortage, and else their least."""
        out, n_units = empty_schedules(units, len(on)), power_kw.shape[2]
        wanted = np.full((*on.shape[:2], n_units + on.shape[2]), np.inf if is_shortage else 0.0)
        variable = np.arange(wanted[0].size).reshape(wanted[0].shape)
        variables = variable[:, :n_units].copy(), variable[:, n_units:].copy()
        given = units, *variables, True, wanted.reshape(len(on), -1), np.arange(len(on)), reserves
        steps += [
            partial(np.copyto, wanted[..., :n_units], power_kw, where=self.is_ahead),
            partial(np.copyto, wanted[..., n_units:], on),
            Bound(decode, *given, empty_scratch(units), out, size=(len(on), wanted[0].size)),
        ]
        return out

    def _packed(self, found: Schedules, controls: FloatArray, steps: list[Step]) -> FloatArray:
        """Adds the steps that fill the plans."""
        parts = found.power_kw, found.on, found.soc, controls
        width = sum(part.shape[2] for part in (*parts, found.heat_kw))
        plans = np.full((*controls.shape[:2], width), np.nan)
        if heat := self.site.heat:
            tanks = np.s_[..., heat.stated.first_tank :]
            steps.append(partial(np.copyto, heat_in(self.site, plans)[tanks], found.heat_kw[tanks]))
        power_kw, *others = split_plans(self.site, plans)
        steps.append(partial(np.copyto, power_kw, found.power_kw, where=self.is_ahead))
        steps += [partial(np.copyto, *pair) for pair in zip(others, parts[1:], strict=True)]
        if self.site.feeder:
            kvar = self.site.feeder.split_controls(others[-1])[1]
            steps.append(partial(kvar.clip, -self.kvar_room, self.kvar_room, kvar))
        return plans


def _outage_premium(site: Site, is_ahead: np.ndarray) -> FloatArray:
    """What shedding costs beyond the grid's price, where only the plan could spare the load."""
    units = site.units
    is_open = ~is_ahead & (np.arange(len(is_ahead)) < units.shedding.first)
    is_short = units.demand_kw > units.grid.max_import_kw + units.upper_kw[:, is_open].sum(axis=1)
    is_short &= (units.grid.max_import_kw == 0) & (units.shedding.first < len(is_ahead))
    cheapest = units.shedding.cost_per_kwh.min(initial=np.inf)
    return np.where(is_short, np.maximum(cheapest - units.grid.buy_price, 0), 0.0)


def _only_stores_and_generators(units: Units) -> Units:
    """With no demand and a grid without limits."""
    n_periods, n_units = units.upper_kw.shape
    is_kept, no_limit = np.arange(n_units) < units.renewables.first, np.full(n_periods, np.inf)
    no_members, no_rows = np.empty((0, n_units)), np.empty((n_periods, 0))
    return units._replace(
        grid=units.grid._replace(max_import_kw=no_limit, max_export_kw=no_limit),
        groups=GroupArrays(
            no_members, no_members, no_rows, no_rows, NO_GROUP, np.empty((n_periods, 0, 5))
        ),
        swing=GRID,
        upper_kw=units.upper_kw * is_kept,
        demand_kw=np.zeros(n_periods),
    )


def _extremes(mean: Site, sites: Sequence[Site], losses_kw: float) -> list[tuple[Units, bool]]:
    """The worst shortage and the worst surplus, if they can bind, and which is the shortage."""
    bare, others = _only_stores_and_generators(mean.units), mean.units.renewables.first
    # A slow generator's idle capacity counts as reserve, so then the two do not add up.
    adds_reserve = not mean.is_decided_ahead()[mean.units.generators.first :].any()
    backed = _reserve_with_batteries(mean, sites, bare)
    adds_reserve &= not mean.stores.reserving
    least_kw = np.max(
        [
            s.units.demand_kw + adds_reserve * s.groups.reserve_kw - _others_kw(s, others)
            for s in sites
        ],
        0,
    )
    most_kw = np.min([site.units.demand_kw + site.units.grid.max_export_kw for site in sites], 0)
    found = []
    if (least_kw + losses_kw > bare.lower_kw.sum(axis=1)).any() or backed is not bare:
        found.append((backed._replace(grid=bare.grid._replace(max_import_kw=-least_kw)), True))
    if (most_kw < bare.upper_kw.sum(axis=1)).any():
        found.append((bare._replace(grid=bare.grid._replace(max_export_kw=most_kw)), False))
    return found


def _reserve_with_batteries(mean: Site, sites: Sequence[Site], bare: Units) -> Units:
    """With a group that starts generators until they and the batteries could give enough.

    It has no members, and so moves no power. Another battery's power may help, and then it is left
    to the mean's own reserve.
    """
    stores, first = mean.stores, mean.units.renewables.first
    if not 0 < len(stores.reserving) == len(stores.batteries):
        return bare
    needed_kw = [s.units.demand_kw + s.groups.reserve_kw - _others_kw(s, first) for s in sites]
    backing = np.max([site.units.groups.backing for site in sites], axis=0)
    no_one, high_kw = np.zeros((1, len(mean.parts))), -np.max(needed_kw, axis=0)[:, None]
    return bare._replace(groups=GroupArrays(no_one, no_one, high_kw - np.inf, high_kw, 0, backing))


def _others_kw(site: Site, first: int) -> FloatArray:
    """The most that the grid, the renewables and shedding can give."""
    return site.units.grid.max_import_kw + site.units.upper_kw[:, first:].sum(axis=1)


def _kvar_room(sites: Sequence[Site], is_ahead: np.ndarray) -> FloatArray:
    """What a source's rating leaves at its most power in any scenario, unless that is planned."""
    first = sites[0]
    sources = first.feeder.reactive_sources if first.feeder else []
    places = {part.name: place for place, part in enumerate(first.parts)}
    room_kvar = np.full((first.timeline.n_periods, len(sources)), np.inf)
    for column, source in enumerate(sources):
        place = places.get(source.name)
        if source.rated_kva and (place is None or not is_ahead[place]):
            powers_kw = [
                site.sources_kw()[source.name]
                if place is None
                else np.maximum(site.units.upper_kw, -site.units.lower_kw)[:, place]
                for site in sites
            ]
            left = source.rated_kva**2 - np.max(powers_kw, axis=0) ** 2
            room_kvar[:, column] = np.sqrt(np.maximum(left, 0))
    return room_kvar
