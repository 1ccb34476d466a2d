"""One scenario's heat under a plan, which has decided the tanks and the on/off states ahead."""

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.dispatch import accounts
from pymg_problems.dispatch.compact.guide import make_guide
from pymg_problems.dispatch.compact.peaks import Peaks
from pymg_problems.dispatch.heat.clearing import clearing
from pymg_problems.dispatch.heat.prices import PowerPrices, plain_power_kw, with_pumps_as_load
from pymg_problems.dispatch.site import Site
from pymg_problems.numeric.binding import Step
from pymg_problems.parts.schedules import Schedules


class HeatRecourse:
    def __init__(self, site: Site, exchange_kw: FloatArray) -> None:
        assert site.heat
        self._fleet, fed_kw = site.heat.without_closer(), plain_power_kw(site)
        peaks = Peaks(with_pumps_as_load(site, fed_kw, may_move=True))
        guide = make_guide(with_pumps_as_load(site, fed_kw), exchange_kw, peaks, [accounts.COST])
        power = PowerPrices(site, exchange_kw, peaks, guide.weights, guide.usual_price)
        self._market = power.market(fed_kw)[0]
        heat, self._units = self._fleet.arrays, site.units
        self.is_rough = bool(heat.first_pump or (heat.first_boiler and heat.first_tank > 1))
        """Whether a choice of heat rests on the usual price of power, and not on the plan's."""

    def steps(self, plan: Schedules, held_kw: FloatArray) -> tuple[Step, Step]:
        """Those before and after the electric clearing.

        The first takes `plan.heat_kw` and the powers `held_kw`, in which NaN is what is left open.
        It holds the heat pumps.
        """
        heat, shares = self._fleet.arrays, np.ones((1, len(held_kw)))
        prices, unsteered = np.empty(len(heat.demand_kw)), np.empty((0, 0, len(held_kw)))
        clear = clearing(heat, self._market, unsteered, shares, True, plan, prices)
        before, after = self._fleet.steps(plan, repair=True, moves_tanks=False)
        ratios, pumps = slice(heat.first_region), heat.unit[heat.first_pump :]

        def ask() -> None:
            heat_kw, on = plan.heat_kw[..., ratios], plan.on.copy()
            made_kw = held_kw[..., heat.unit[ratios]] * heat.heat_per_kw[:, ratios]
            np.fmin(heat_kw, made_kw, out=heat_kw)
            given_kw = plan.heat_kw.copy()
            clear()
            if self._hold_within_reach(plan, held_kw, given_kw):
                plan.heat_kw[:] = given_kw
                clear()
            before()
            plan.on[:], held_kw[..., pumps] = on, plan.window_kw[..., pumps, 0]

        return ask, after

    def _hold_within_reach(self, plan: Schedules, held_kw: FloatArray, heat_kw: FloatArray) -> bool:
        """Set `heat_kw` where the plan's stores leave no room for a unit's power. True if any."""
        units, heat = self._units, self._fleet.arrays
        ends_kw = np.empty((2, *held_kw.shape))
        ends_kw[0], ends_kw[1] = units.lower_kw, units.upper_kw
        ends_kw[0][..., units.generator_units] = units.generators.min_kw
        ends_kw[..., units.generator_units] *= plan.on
        ratios, pumps = slice(heat.first_region), slice(heat.first_pump, heat.first_boiler)
        asked_kw = plan.power_kw[..., heat.unit]
        ends_kw[..., heat.unit[pumps]] = asked_kw[..., pumps]
        own_kw = ends_kw[0][..., heat.unit[ratios]]
        raised_kw = np.maximum(asked_kw[..., ratios] - own_kw, 0)
        least_kw, most_kw = np.where(np.isnan(held_kw), ends_kw, held_kw).sum(axis=-1)
        surplus_kw = least_kw + raised_kw.sum(axis=-1) - units.demand_kw - units.grid.max_export_kw
        short_kw = units.demand_kw - most_kw - units.grid.max_import_kw
        if heat.first_boiler > heat.first_pump:  # No load is shed for heat that a boiler can give.
            boilers = slice(heat.first_boiler, heat.first_shed)
            spare_kw = (heat.upper_kw[:, boilers] - plan.heat_kw[..., boilers]).sum(axis=-1)
            spare_kw /= -heat.heat_per_kw[:, pumps].min(axis=1)
            shed_kw = short_kw + units.shedding.most_kw.sum(axis=1)
            short_kw = np.maximum(short_kw, np.minimum(shed_kw, spare_kw))
        is_any = False
        for givers, room_kw, by_kw in (
            (ratios, raised_kw, surplus_kw),
            (pumps, asked_kw[..., pumps], short_kw),
        ):
            share = np.clip(by_kw / np.maximum(abs(room_kw).sum(axis=-1), 1e-100), 0, 1)[..., None]
            is_cut = (share * room_kw != 0) & np.isnan(heat_kw[..., givers])
            cut_kw = (asked_kw[..., givers] - share * room_kw) * heat.heat_per_kw[:, givers]
            np.copyto(heat_kw[..., givers], cut_kw, where=is_cut)
            is_any |= bool(is_cut.any())
        return is_any
