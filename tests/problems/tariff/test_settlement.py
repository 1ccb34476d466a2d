"""Net metering, ratchets and minimum bills: by hand, by PySAM, and in every model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymg_problems as mp
from benchmarks import bills
from pymg_problems.model.timeline import Timeline
from pymg_problems.parts.tariff.calendar import billing_for

DAYS = np.array([31, 28, 31])
QUARTER = Timeline(1440, 90, pd.Timestamp("2026-01-01"), None)


def bill(kw_by_month, **keys):
    return billing_for(mp.Grid(**keys), QUARTER).bill(np.repeat(kw_by_month, DAYS) * 1.0)


@pytest.mark.parametrize(
    ("netting", "billed_kwh", "left_kwh"), [("monthly", 744 + 744, 1344), ("annual", 744, 600)]
)
def test_a_credit_offsets_only_later_imports(netting, billed_kwh, left_kwh):
    found = bill([1, -2, 1], buy_price=0.3, sell_price=0.05, net_metering=netting)
    assert sum(found.values()) == pytest.approx(0.3 * billed_kwh - 0.05 * left_kwh)
    assert found["energy"] == pytest.approx(0.3 * 1488)


@pytest.mark.parametrize("start", ["2026-06-30", "2026-07-31", "2026-05-31"])
@pytest.mark.parametrize("peak_price", [0.1, 0.3])
def test_a_credit_crosses_between_weekdays_and_weekends(start, peak_price):
    evening = {"hours": "16-24", "buy_price": peak_price}
    grid = mp.Grid(buy_price=0.1, sell_price=0.03, net_metering="annual", time_of_use=[evening])
    billing = billing_for(grid, Timeline(60, 48, pd.Timestamp(start), None))
    assert sum(billing.bill(np.repeat([-10.0, 10.0], 24)).values()) == pytest.approx(0, abs=1e-9)


def test_a_credit_reaches_the_first_hours_of_the_next_month():
    hours = Timeline(60, 4, pd.Timestamp("2026-06-30 22:00"), None)
    billing = billing_for(mp.Grid(buy_price=0.1, net_metering="annual"), hours)
    assert sum(billing.bill(np.array([-1.0, -1, 1, 1])).values()) == pytest.approx(0, abs=1e-9)


def test_a_credit_from_before_the_horizon_is_used():
    found = bill([1, 0, 0], buy_price=0.3, net_metering="monthly", net_so_far_kwh=-700)
    assert sum(found.values()) == pytest.approx(0.3 * 44)


def test_a_ratchet_looks_back_so_many_months():
    keys = {"buy_price": 0, "demand_price_per_kw": 10, "demand_ratchet": 0.5}
    assert bill([100, 10, 10], **keys)["demand"] == pytest.approx(2000)
    assert bill([100, 10, 10], **keys, demand_ratchet_months=1)["demand"] == pytest.approx(1600)
    earlier = {"earlier_peaks_kw": [400, 60], "demand_ratchet_months": 2}
    assert bill([10, 10, 10], **keys, **earlier)["demand"] == pytest.approx(2000 + 300 + 100)


def test_a_minimum_tops_up_each_month():
    found = bill([1, 0.1, 0], buy_price=0.1, fixed_cost_per_month=5, minimum_cost_per_month=20)
    assert sum(found.values()) == pytest.approx(79.4 + 20 + 20)


@pytest.mark.parametrize("kind", bills.KINDS)
@pytest.mark.filterwarnings("ignore:.*no dgrules")
def test_generated_records_match_pysam_to_the_cent(kind):
    pytest.importorskip("PySAM")
    rng = np.random.default_rng(7)
    record, keys, inputs = bills.random_case(rng, kind)
    kw = bills.with_pv(rng.gamma(4, 12, 8760), 1.05)
    ours = sum(bills.year_bill(mp.Grid(tariff=record, **keys), 2018, kw))
    assert ours == pytest.approx(bills.pysam_bill(record, kw, **inputs), abs=0.005)


def random_grid(rng):
    keys = {"buy_price": 0.15, "sell_price": rng.choice([0, 0.04, 0.2]), "max_export_kw": 40}
    keys["time_of_use"] = [
        {"hours": "12-24", "buy_price": 0.25, "months": rng.choice(["Feb", "Jan-Dec"])}
    ]
    options = {
        "net_metering": rng.choice(["monthly", "annual"]),
        "minimum_cost_per_month": rng.uniform(100, 900),
        "minimum_cost_per_year": rng.uniform(1e3, 1e4),
        "demand_ratchet": 0.9,
        "energy_tiers": [{"above_kwh": 500, "extra_price": rng.choice([-0.05, 0.05])}],
    }
    keys |= {key: value for key, value in options.items() if rng.random() < 0.6}
    if "demand_ratchet" in keys:
        keys["demand_charges"] = [
            {"price_per_kw": 9, "tiers": [{"above_kw": 8, "price_per_kw": rng.choice([5, 12])}]}
        ]
    return mp.Grid(**keys)


def random_site(seed):
    rng = np.random.default_rng(seed)
    sun = np.tile([1.0, 0.2], 5) * np.repeat(rng.uniform(0, 60, 2), [6, 4])
    return mp.Microgrid(
        start="2026-01-29",
        step_minutes=720,
        loads=[mp.Load(name="house", power_kw=rng.uniform(2, 20, 10))],
        pv=[mp.PV(name="roof", power_kw=sun)],
        batteries=[mp.Battery(name="bank", capacity_kwh=100, max_kw=8, charge_efficiency=0.9)],
        grid=random_grid(rng),
    )


@given(st.integers(0, 10_000))
@settings(max_examples=15)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_solver_the_forms_and_operate_agree(seed):
    site = random_site(seed)
    problem = mp.DispatchProblem(site)
    best = problem.reference()
    assert best.status == "optimal"
    assert best.lower_bound == pytest.approx(best.F.item(), rel=1e-5, abs=1e-4)
    for form in (problem, mp.DispatchProblem(site, form="compact")):
        X = np.random.default_rng(seed).uniform(form.xl, form.xu, (40, form.n_var))
        F = form.evaluate(X)[0]
        assert F.min() >= best.lower_bound - 1e-4
        assert form.summary(X[0])["cost"] == pytest.approx(F[0, 0])
        assert form.fitness(X[0])[0] == F[0, 0]
    run = mp.operate(site, 48, "perfect", replan_hours=24)
    assert run.verify().feasible and run.cost >= best.lower_bound - 1e-4
    assert run.cost == pytest.approx(problem.evaluate(problem.encode(run.schedule))[0].item())
    plan = mp.UncertainProblem([site, site], objectives=["expected_cost"]).reference()
    assert plan.lower_bound <= plan.F.item() + 1e-4 and plan.F.item() >= best.lower_bound - 1e-4


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"demand_ratchet": 0.8}, "demand charge on all hours"),
        ({"demand_ratchet_months": 3}, "is for a demand_ratchet"),
        ({"earlier_peaks_kw": [3]}, "is for a ratchet"),
        ({"net_so_far_kwh": -3}, "is for net_metering"),
        ({"net_metering": "weekly"}, "monthly"),
        ({"net_metering": "annual", "buy_price": np.arange(90.0)}, "31 different buy prices"),
    ],
)
def test_mistakes_are_named(keys, said):
    with pytest.raises(mp.InputError, match=said):
        bill([1, 1, 1], **keys)
