"""How the cost grows with the number of batteries, EVs and tariff windows."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

import pymg_problems as mp
from benchmarks.timing import paired_ratio, print_table, threads

TARGET = 20
HOURS = np.arange(24)


def site_with(kind: str, count: int) -> mp.Microgrid:
    """No two units are alike."""
    rng = np.random.default_rng(0)

    def battery(name: str) -> mp.Battery:
        sizes = {"capacity_kwh": rng.uniform(5, 20), "max_kw": rng.uniform(2, 6)}
        return mp.Battery(name=name, charge_efficiency=rng.uniform(0.9, 0.98), **sizes)

    def ev(name: str) -> mp.EV:
        stay = {"arrives": f"{rng.integers(6, 11):02}:00", "leaves": f"{rng.integers(15, 22)}:00"}
        return mp.EV(name=name, needs_kwh=rng.uniform(5, 25), max_kw=rng.uniform(7, 11), **stay)

    make = {"batteries": battery, "evs": ev}[kind]
    return mp.Microgrid(
        start="2026-07-01",
        loads=[mp.Load(name="load", power_kw=count * (3 + np.sin(HOURS * np.pi / 12)))],
        grid=mp.Grid(buy_price=0.2 + 0.1 * np.cos(HOURS * np.pi / 6), max_import_kw=7 * count),
        **{kind: [make(f"unit_{index}") for index in range(count)]},
    )


def tasks(kind: str, count: int) -> dict[str, Callable[[], object]]:
    def build() -> mp.DispatchProblem:
        return mp.DispatchProblem(site_with(kind, count), form="compact")

    problem = build()
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (20, problem.n_var))
    return {
        "build": build,
        "evaluate": partial(problem.evaluate, X),
        "summarise": partial(problem.summary, X[0]),
    }


def year_with(key: str, count: int) -> mp.DispatchProblem:
    """A window for each day of the week, month and hour."""
    days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    price = "buy_price" if key == "time_of_use" else "price_per_kw"
    windows = [
        {"days": day, "months": month, "hours": f"{hour}-{hour + 1}", price: 0.1 + hour / 100}
        for day, month, hour in itertools.product(days, range(1, 13), range(24))
    ]
    site = mp.Microgrid(
        start="2026-01-01",
        periods=8760,
        loads=[mp.Load(name="load", power_kw=10)],
        batteries=[mp.Battery(name="battery", capacity_kwh=20, max_kw=5)],
        grid=mp.Grid(buy_price=0.2, **{key: windows[:count]}),
    )
    return mp.DispatchProblem(site, form="compact")


def main() -> None:
    rows = []
    with threads(1):
        for kind, label in (("batteries", "Batteries"), ("evs", "EVs")):
            few, many = tasks(kind, 100), tasks(kind, 1000)
            for task in few:
                rows.append([f"{label}: {task}", *paired_ratio(many[task], few[task], 3), TARGET])
        print_table(["Task", "1,000, CPU s", "100, CPU s", "Ratio", "At most"], rows)
        rows = [
            [
                key,
                *paired_ratio(partial(year_with, key, 2000), partial(year_with, key, 288), 3),
                6.9,
            ]
            for key in ("time_of_use", "demand_charges")
        ]
        print_table(["Build a year with", "2,000, CPU s", "288, CPU s", "Ratio", "If linear"], rows)


if __name__ == "__main__":
    main()
