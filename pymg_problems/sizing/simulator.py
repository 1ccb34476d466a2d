"""A `SizingSite` as the year kernel's arrays, and designs as its inputs."""

import copy

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray, Spares
from pymg_problems.model.timeline import Timeline
from pymg_problems.model.weather import Weather
from pymg_problems.numeric.binding import Bound, Step
from pymg_problems.numeric.lanes import WIDTH, slots
from pymg_problems.numeric.threads import in_threads
from pymg_problems.parts.renewable.physics import (
    ac_shares,
    cubic_offset,
    derating,
    hub_gain,
    kept_share,
    sunlight,
    wind_share,
)
from pymg_problems.sizing import year
from pymg_problems.sizing.designs import HOURS_A_YEAR, Designs, YearTotals
from pymg_problems.sizing.economics import Economy
from pymg_problems.sizing.on_net.keys import NET_LOAD
from pymg_problems.sizing.on_net.net import SizedNet
from pymg_problems.sizing.options import Option, PVOption, RenewableOption, WindOption

_DESIGN_PERIODS_A_THREAD = 250_000
_TILT_STEP_DEG = 5.0  # Interpolating across it misses a year's energy by about 0.1%.
_SPEED_STEP = 0.02  # Likewise, as the rise in wind speed from one hub height to the next.


def tabulated_settings(unit: RenewableOption) -> FloatArray:
    """The tilts or heights between which an output is interpolated. None if it has a formula."""
    _, lowest, highest = unit.setting
    if isinstance(unit, WindOption):
        steps = max(np.log(highest / lowest) * unit.shear_exponent / _SPEED_STEP, lowest < highest)
        return np.geomspace(lowest, highest, (int(np.ceil(steps)) + 1) * bool(unit.power_curve))
    assert isinstance(unit, PVOption)
    if unit.model != "pvwatts" and unit.inverter_kw is None:
        return np.empty(0)
    return np.linspace(lowest, highest, int(np.ceil((highest - lowest) / _TILT_STEP_DEG)) + 1)


def _rows_of_periods(timeline: Timeline, weather: Weather) -> tuple[IntArray, FloatArray]:
    """With a column a period: the rows of weather that it spans, and its share in each."""
    rows, times, offset = timeline._weather_rows(weather)
    row_step = times[1] - times[0]
    edges = offset / row_step + timeline.step / row_step * np.arange(timeline.n_periods + 1)
    first = np.floor(edges[:-1] + 1e-9).astype(int)
    places = first + np.arange(int((np.ceil(edges[1:] - 1e-9) - first).max()))[:, None]
    spans = np.maximum(np.minimum(places + 1, edges[1:]) - np.maximum(places, edges[:-1]), 0)
    return rows[np.minimum(places, len(rows) - 1)], spans / spans.sum(axis=0)


class Simulator:
    load_factor = 1.0
    """Of the loads in its year, over those given."""

    def __init__(self, economy: Economy) -> None:
        site = economy.site
        self.site, self.timeline = site, site._fitted_timeline()
        self.kept_output = {unit.name: economy.kept_output(unit) for unit in (*site.pv, *site.wind)}
        n_periods, renewables = self.timeline.n_periods, (*site.pv, *site.wind)
        # The power curves are not linear, so they act on each row of the weather, as in a dispatch.
        rows: IntArray = np.zeros((1, n_periods), dtype=int)
        row_share: FloatArray = np.ones((1, n_periods))
        if site.weather is not None and any(unit.power_kw is None for unit in renewables):
            rows, row_share = _rows_of_periods(self.timeline, site.weather)
        in_kernel = {
            unit.name
            for unit in renewables
            if unit.power_kw is None
            and (len(rows) == 1 or unit.setting.lowest < unit.setting.highest)
        }
        self._given = [unit for unit in renewables if unit.name not in in_kernel]
        rated = [unit for unit in renewables if unit.name in in_kernel]
        self._tabulated = [unit for unit in rated if len(tabulated_settings(unit))]
        in_kernel -= {unit.name for unit in self._tabulated}
        self._pv = [unit for unit in site.pv if unit.name in in_kernel]
        self._wind = [unit for unit in site.wind if unit.name in in_kernel]
        self.stages: list[Option] = [*self._given]
        self.stages += [unit for unit in self._tabulated for _ in tabulated_settings(unit)]
        self.stages += [*self._pv, *self._wind, *site.batteries, *site.generators]
        self.load_kw = {load.name: self.timeline.values(load.power_kw) for load in site.loads}
        self.net: SizedNet | None = SizedNet(site, self.timeline) if site.network else None
        if self.net:
            self.load_kw[NET_LOAD] = self.net.own_load_kw
        self._unit_kw = {unit.name: unit.unit_kw for unit in site._options}
        self.unit_kwh = {unit.name: unit.unit_kwh for unit in site.batteries}
        """After any fading."""
        self._spare_work: Spares[tuple[FloatArray, Step, FloatArray]] = Spares()
        load_kw = np.sum(list(self.load_kw.values()), axis=0)

        def table(rows: list, *shape: int) -> FloatArray:
            return np.array(rows, dtype=float).reshape(len(rows), *shape)

        def light(unit: PVOption) -> FloatArray:
            found = self._pv_table(unit)[rows]
            found[..., -1] *= row_share
            return found

        efficiency = [(b.charge_efficiency, b.discharge_efficiency) for b in site.batteries]
        given_kw = [self._fixed_kw(unit) for unit in self._given]
        for unit in self._tabulated:
            given_kw += self._outputs_kw(unit, tabulated_settings(unit))
        self.plant = year.Plant(
            load_kw=load_kw,
            step_hours=self.timeline.step_hours,
            given_kw=table(given_kw, n_periods),
            sunlight=table([row for unit in self._pv for row in light(unit)], n_periods, 5),
            pv_heating=table([kept_share(u) * (derating(u, 1.0, 25.0) - 1) for u in self._pv]),
            cubed_speed=table(
                [row for _ in self._wind for row in self._wind_speed_m_s()[rows] ** 3], n_periods
            ),
            cubed_limits=table([_cubed_limits(unit) for unit in self._wind], 4),
            efficiency=table(efficiency, 2),
            generator_kw=table([unit.largest_kw for unit in site.generators]),
            row_share=row_share if self._pv or self._wind else np.ones((1, n_periods)),
            rounding_kw=1e-9 * max(float(abs(load_kw).max()), 1.0),
        )

    def _outputs_kw(self, unit: RenewableOption, settings: FloatArray) -> list[FloatArray]:
        """One unit's, at each tilt or height. An inverter limits each row of the weather."""
        weather, rated_kw = self.site.weather, unit.unit_kw
        assert weather is not None
        if isinstance(unit, PVOption):
            shares = ac_shares(unit, rated_kw, weather, settings)
            return [rated_kw * self.timeline.from_weather(weather, share) for share in shares]
        assert isinstance(unit, WindOption)
        gains = (hub_gain(unit, height_m, weather.wind_height_m) for height_m in settings.tolist())
        shares = [wind_share(unit, gain * self._wind_speed_m_s()) for gain in gains]
        return [rated_kw * np.maximum(self.timeline.from_weather(weather, s), 0) for s in shares]

    def _fixed_kw(self, unit: RenewableOption) -> FloatArray:
        """One unit's output, where no variable changes it."""
        if unit.power_kw is not None or self.site.weather is None:
            return self.timeline.values(unit.power_kw)
        return self._outputs_kw(unit, np.array([unit.setting.lowest]))[0]

    def in_year(self, load_share: float, kept: dict[str, float]) -> "Simulator":
        """With the loads, and the named options' output or capacity, at these shares."""
        aged = copy.copy(self)
        aged.load_factor, aged._spare_work = load_share, Spares()
        aged.load_kw = {name: load_share * kw for name, kw in self.load_kw.items()}
        aged.kept_output = {name: kept.get(name, 1.0) for name in self.kept_output}
        aged.unit_kwh = {name: kept[name] * kwh for name, kwh in self.unit_kwh.items()}
        aged.plant = self.plant._replace(load_kw=load_share * self.plant.load_kw)
        return aged

    def _wind_speed_m_s(self) -> FloatArray:
        assert self.site.weather is not None
        return self.site.weather._column("wind_speed", "wind power")

    def _pv_table(self, unit: PVOption) -> FloatArray:
        """For each row of the weather."""
        weather = self.site.weather
        assert weather is not None
        at_air = kept_share(unit) * derating(unit, 0.0, weather._air_c())
        return np.column_stack([*sunlight(unit, weather), at_air])

    def inputs(self, designs: Designs) -> FloatArray:
        """In the order that `year` reads them."""
        count, weather, unit_kw = dict(designs.number), self.site.weather, self._unit_kw
        for name, share in self.kept_output.items():
            if share < 1:
                count[name] = share * count[name]
        columns = [count[unit.name] for unit in self._given]
        for source in self._tabulated:
            known, at = tabulated_settings(source), designs.setting[source.name]
            columns += [count[source.name] * np.interp(at, known, w) for w in np.eye(len(known))]
        for panel in self._pv:
            tilt = np.radians(designs.setting[panel.name])
            columns += [count[panel.name] * unit_kw[panel.name] / 1e3, np.cos(tilt), np.sin(tilt)]
        for turbine in self._wind:
            assert weather is not None
            height_m = designs.setting[turbine.name]
            # On an array, as NumPy may round a power of a plain number differently.
            cubed = hub_gain(turbine, np.array(height_m, ndmin=1), weather.wind_height_m) ** 3
            rated_kw = count[turbine.name] * unit_kw[turbine.name] * (1 - turbine.system_losses)
            columns += [rated_kw, cubed[0] if isinstance(height_m, float) else cubed]
        for battery in self.site.batteries:
            capacity = count[battery.name] * self.unit_kwh[battery.name] / self.plant.step_hours
            columns += [
                capacity * (battery.soc_max - battery.soc_floor),
                designs.battery_kw(battery)[0],
                capacity * (designs.soc_initial(battery) - battery.soc_floor),
            ]
        columns += [count[unit.name] * unit_kw[unit.name] for unit in self.site.generators]
        return np.ascontiguousarray(np.array(columns).T)

    def _run(self, designs: Designs, trace: FloatArray) -> FloatArray:
        inputs = self.inputs(designs)
        totals = np.empty((len(inputs), 2 + 2 * len(self.site.generators)))

        def run_rows(first: int, stop: int) -> None:
            work = year.make_work(inputs.shape[1], totals.shape[1])
            year.simulate(self.plant, inputs[first:stop], work, totals[first:stop], trace)

        in_threads(run_rows, len(inputs), _DESIGN_PERIODS_A_THREAD // self.timeline.n_periods + 1)
        return totals

    @property
    def covers_site(self) -> bool:
        """Whether `operate` models all of it: an island run by rules, with none of these keys."""
        site = self.site
        needs_more: list[object] = [
            u.min_kw or u.fuel_curve or u.standby_only for u in site.generators
        ]
        needs_more += [site._has_reserve, site.cycle_charging_soc, site.cyclic_soc]
        needs_more += [site.min_renewable_share is not None] + [
            unit.lifetime_cycles or unit.limits_kw[0] != unit.limits_kw[1]
            for unit in site.batteries
        ]
        return (
            site.operation == "rules"
            and site.grid is None
            and not any([*needs_more, *site._coupled])
        )

    def _bind_one(self, n_inputs: int) -> tuple[FloatArray, Step, FloatArray]:
        plant, inputs = year.in_stretches(self.plant), np.empty(n_inputs)
        totals, n_blocks = (
            np.empty(2 + 2 * len(plant.generator_kw)),
            len(plant.load_kw) // year.BLOCK,
        )
        work = year.make_work(n_inputs, len(totals)), slots(len(plant.efficiency))
        sums = slots(n_blocks * len(totals)).reshape(n_blocks, len(totals), WIDTH)
        return inputs, Bound(year.simulate_stretches, plant, inputs, *work, sums, totals), totals

    def operate_one(self, design: Designs) -> YearTotals:
        """For a design whose values are scalars, as the result's are."""
        given = self.inputs(design)
        inputs, simulate, totals = spare = self._spare_work.take(lambda: self._bind_one(len(given)))
        inputs[:] = given
        simulate()
        found = self._a_year(totals)
        self._spare_work.append(spare)
        return found

    def operate(self, designs: Designs) -> YearTotals:
        return self._a_year(self._run(designs, np.empty((0, 0))).T)

    def _a_year(self, totals: FloatArray) -> YearTotals:
        over_time = totals[1:] * (HOURS_A_YEAR / self.timeline.n_periods)
        output_kwh, hours = {}, {}
        for index, unit in enumerate(self.site.generators):
            output_kwh[unit.name] = over_time[1 + 2 * index]
            hours[unit.name] = over_time[2 + 2 * index]
        loss_of_supply = totals[0] / self.timeline.n_periods
        return YearTotals(loss_of_supply, over_time[0], output_kwh, hours, drawn_kwh={}, bill={})

    def powers_kw(self, design: Designs) -> tuple[dict[str, FloatArray], FloatArray]:
        """For one design: each option's output in each period, and the load left unmet."""
        if not self.stages:  # It buys only heat or hydrogen.
            return {}, self.plant.load_kw
        trace = np.empty((len(self.stages), self.timeline.n_periods))
        self._run(design, trace)
        outputs = 0.0 - np.diff(trace, axis=0, prepend=self.plant.load_kw[None])
        power_kw: dict[str, FloatArray] = {}
        for unit, kw in zip(self.stages, outputs, strict=True):
            power_kw[unit.name] = power_kw.get(unit.name, 0.0) + kw
        return power_kw, trace[-1]

    def unit_output_kw(self, design: Designs) -> dict[str, FloatArray]:
        """What one unit of each renewable option gives, at one design's tilts and heights."""
        ones = design._replace(number={name: np.ones(1) for name in design.number})
        power_kw = self.powers_kw(ones)[0]
        return {name: np.maximum(power_kw[name], 0) for name in self.kept_output}


def _cubed_limits(unit: WindOption) -> list[float]:
    offset = cubic_offset(unit)
    return [
        unit.cut_in_m_s**3,
        min(unit.cut_out_m_s, 1e99) ** 3,
        offset,
        unit.rated_m_s**3 - offset,
    ]
