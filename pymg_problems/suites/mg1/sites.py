"""The dispatch families that stand on one bus."""

from typing import Any

import numpy as np

from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.grid.fields import Grid
from pymg_problems.parts.load.fields import Load
from pymg_problems.parts.microgrid import Microgrid
from pymg_problems.parts.renewable.fields import PV, Wind
from pymg_problems.parts.storage.flexible import EV
from pymg_problems.suites.mg1 import units
from pymg_problems.suites.mg1.draws import Digits, tidy
from pymg_problems.suites.mg1.shapes import Shapes

_HOURS_A_MONTH = 730


def tariff(draw: Digits) -> Microgrid:
    """Batteries against time-of-use prices and two demand charges."""
    n_hours, n_batteries = draw.by_size((24, 2), (48, 2), (48, 4))
    shapes, peak_kw = Shapes.in_a_row(draw, n_hours), draw.between(100, 800)
    price, of_a_month = shapes.prices(), n_hours / _HOURS_A_MONTH
    on_peak = {"hours": "16:00-21:00", "price_per_kw": draw.between(5, 12, of=of_a_month)}
    return Microgrid(
        name=draw.name,
        start=shapes.start,
        loads=[Load(name="load", power_kw=shapes.load_kw(peak_kw, noise=0.15))],
        pv=[PV(name="pv", power_kw=shapes.pv_kw(draw.between(0.3, 0.7, of=peak_kw)))],
        batteries=units.batteries(draw, n_batteries, 0.3 * peak_kw),
        grid=Grid(
            buy_price=price,
            sell_price=draw.between(0.02, 0.05),
            demand_price_per_kw=draw.between(8, 20, of=of_a_month),
            demand_charges=[on_peak],
        ),
    )


def island(draw: Digits) -> Microgrid:
    """Cheap generators that gain power slowly, and a dear one that is quick."""
    n_hours, n_slow, n_batteries = draw.by_size((24, 2, 1), (36, 3, 1), (48, 3, 2))
    shapes, peak_kw = Shapes.in_a_row(draw, n_hours), draw.between(200, 2000)
    load_kw = shapes.load_kw(peak_kw, steady=0.2)
    # Each can follow the load down, so the island balances without control too.
    fall_kw = tidy(1.01 * (load_kw[:-1] - load_kw[1:]).max())
    generators = []
    for number, price in enumerate(units.ladder(0.13, 0.2, n_slow)):
        max_kw = draw.between(0.8, 1.1, of=peak_kw / n_slow)
        rise_kw = draw.between(0.04, 0.08, of=max_kw)
        ramps = {"ramp_up_kw_per_hour": rise_kw, "ramp_down_kw_per_hour": fall_kw}
        generators.append(units.generator(draw, number, max_kw, price, **ramps))
    generators.append(units.generator(draw, n_slow, peak_kw, 0.3))
    return Microgrid(
        name=draw.name,
        start=shapes.start,
        loads=[Load(name="load", power_kw=load_kw)],
        pv=[PV(name="pv", power_kw=shapes.pv_kw(draw.between(0.4, 0.8, of=peak_kw)))],
        wind=[Wind(name="wind", power_kw=shapes.wind_kw(draw.between(0.15, 0.35, of=peak_kw)))],
        generators=generators,
        batteries=units.batteries(draw, n_batteries, 0.25 * peak_kw),
    )


def commitment(draw: Digits) -> Microgrid:
    """Generators that start and stop, behind a weak link."""
    n_hours, n_generators = draw.by_size((24, 3), (24, 6), (48, 6))
    shapes, peak_kw = Shapes.in_a_row(draw, n_hours), draw.between(500, 5000)
    generators = []
    for number, price in enumerate(units.ladder(0.12, 0.2, n_generators)):
        max_kw = draw.between(0.9, 1.3, of=peak_kw / n_generators)
        generator = Generator(
            name=f"generator_{number + 1}",
            max_kw=max_kw,
            min_kw=draw.between(0.3, 0.5, of=max_kw),
            cost_per_kwh=draw.between(0.9, 1.1, of=price),
            cost_per_hour=draw.between(0.015, 0.035, of=max_kw),
            can_stop=True,
            start_cost=draw.between(0.03, 0.12, of=max_kw),
            min_up_hours=draw.whole(2, 4),
            min_down_hours=draw.whole(1, 3),
        )
        generators.append(generator)
    link_kw = draw.between(0.35, 0.5, of=peak_kw)
    return Microgrid(
        name=draw.name,
        start=shapes.start,
        loads=[Load(name="load", power_kw=shapes.load_kw(peak_kw, steady=0.2))],
        pv=[PV(name="pv", power_kw=shapes.pv_kw(draw.between(0.2, 0.6, of=peak_kw)))],
        generators=generators,
        batteries=units.batteries(draw, 1, 0.15 * peak_kw),
        grid=Grid(
            buy_price=shapes.prices(), sell_price=0.04, max_import_kw=link_kw, max_export_kw=link_kw
        ),
    )


def _car(draw: Digits, number: int) -> EV:
    """Every third feeds the site too."""
    arrives, n_hours = draw.whole(8, 20), draw.whole(8, 11)
    max_kw, capacity_kwh = draw.one_of((11, 22)), draw.between(60, 100)
    feeding: dict[str, Any] = {
        "max_discharge_kw": 11,
        "discharge_efficiency": 0.92,
        "capacity_kwh": capacity_kwh,
        "soc_on_arrival": draw.between(0.3, 0.45),
        "soc_min": 0.2,
        "cost_per_kwh": 0.015,
    }
    return EV(
        name=f"car_{number + 1}",
        arrives=f"{arrives:02}:00",
        leaves=f"{(arrives + n_hours) % 24:02}:00",
        needs_kwh=draw.between(0.25, 0.5, of=capacity_kwh),
        max_kw=max_kw,
        charge_efficiency=0.92,
        **(feeding if number % 3 == 0 else {}),
    )


def ev(draw: Digits) -> Microgrid:
    """A depot's day from 08:00, with a demand charge."""
    n_cars = draw.by_size(5, 12, 24)
    shapes, peak_kw = Shapes.in_a_row(draw, 24, first_hour=8), draw.between(9, 13, of=n_cars)
    return Microgrid(
        name=draw.name,
        start=shapes.start,
        loads=[Load(name="load", power_kw=shapes.load_kw(peak_kw))],
        pv=[PV(name="pv", power_kw=shapes.pv_kw(draw.between(0.4, 0.9, of=peak_kw)))],
        evs=[_car(draw, number) for number in range(n_cars)],
        grid=Grid(
            buy_price=shapes.prices(),
            sell_price=draw.between(0.02, 0.05),
            demand_price_per_kw=draw.between(8, 20, of=24 / _HOURS_A_MONTH),
        ),
    )


def uncertain(draw: Digits) -> list[Microgrid]:
    """Scenarios with the weather of successive days. In every third, imports fail for a time."""
    n_scenarios, n_slow, n_batteries = draw.by_size((3, 1, 1), (6, 2, 1), (9, 2, 2))
    shapes, peak_kw = Shapes.in_a_row(draw, 24), draw.between(200, 2000)
    generators = []
    for number in range(n_slow):
        max_kw = draw.between(0.4, 0.55, of=peak_kw / n_slow)
        ramp_kw = draw.between(0.15, 0.3, of=max_kw)
        ramps = {"ramp_up_kw_per_hour": ramp_kw, "ramp_down_kw_per_hour": ramp_kw}
        generators.append(units.generator(draw, number, max_kw, 0.15 + 0.04 * number, **ramps))
    generators.append(units.generator(draw, n_slow, tidy(0.2 * peak_kw), 0.35))
    batteries = units.batteries(draw, n_batteries, 0.3 * peak_kw)
    load_kw, price = shapes.load_kw(peak_kw, steady=0.2), shapes.prices()
    pv_kw, wind_kw = draw.between(0.4, 0.8, of=peak_kw), draw.between(0.2, 0.4, of=peak_kw)
    scenarios = []
    for number in range(n_scenarios):
        day, hours_out = shapes.days_later(number), draw.whole(2, 4) * (number % 3 == 2)
        own_kw = (draw.between(0.85, 1.15) * load_kw * shapes.noise(0.08)).round(2)
        scenario = Microgrid(
            name=draw.name,
            start=shapes.start,
            loads=[Load(name="load", power_kw=own_kw, shed_cost_per_kwh=1.0)],
            pv=[PV(name="pv", power_kw=day.pv_kw(pv_kw))],
            wind=[Wind(name="wind", power_kw=day.wind_kw(wind_kw))],
            generators=generators,
            batteries=batteries,
            grid=Grid(
                buy_price=(draw.between(0.8, 1.25) * price * shapes.noise(0.1)).round(4),
                sell_price=0.03,
                max_import_kw=np.where(shapes.during(draw.whole(7, 20), hours_out), 0, peak_kw),
            ),
        )
        scenarios.append(scenario)
    return scenarios


def carbon(draw: Digits) -> Microgrid:
    """The cheaper a generator, the more it emits. So does the grid, at night."""
    n_hours, n_generators, n_batteries = draw.by_size((24, 3, 1), (24, 5, 1), (48, 4, 2))
    shapes, peak_kw = Shapes.in_a_row(draw, n_hours), draw.between(200, 2000)
    generators = []
    for number, rung in enumerate(units.ladder(0, 1, n_generators)):
        max_kw = draw.between(1.3, 1.7, of=peak_kw / n_generators)
        price, co2_kg = 0.1 + 0.2 * rung * rung, draw.between(0.9, 1.1, of=0.9 - 0.8 * rung)
        generators.append(units.generator(draw, number, max_kw, price, co2_kg_per_kwh=co2_kg))
    by_day, at_night = draw.between(0.2, 0.35), draw.between(0.55, 0.75)
    grid_kg = np.where(shapes.during(9, 8), by_day, at_night) * shapes.noise(0.2)
    return Microgrid(
        name=draw.name,
        start=shapes.start,
        loads=[Load(name="load", power_kw=shapes.load_kw(peak_kw, steady=0.2))],
        pv=[PV(name="pv", power_kw=shapes.pv_kw(draw.between(0.4, 0.9, of=peak_kw)))],
        generators=generators,
        batteries=units.batteries(draw, n_batteries, 0.18 * peak_kw),
        grid=Grid(
            buy_price=shapes.prices(),
            sell_price=0.03,
            max_export_kw=tidy(0.3 * peak_kw),
            co2_kg_per_kwh=grid_kg.round(3),
        ),
    )
