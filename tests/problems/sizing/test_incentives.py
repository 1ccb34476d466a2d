"""Incentives and net metering: by hand, and in the evaluation, the program and the cash flows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymg_problems as mp
from tests.problems.tariff.test_settlement import random_grid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONEY = {"project_years": 20, "interest_rate": 0.081, "tax_rate": 0.4}


def problem_with(site=(), **keys):
    roof = mp.PVOption(
        name="roof", rated_kw=[0, 300], power_kw=[0.5, 0], capital_cost_per_kw=2000, **keys
    )
    site = mp.SizingSite(
        loads=[mp.Load(name="shop", power_kw=500)],
        pv=[roof],
        grid=mp.Grid(buy_price=0.1),
        **MONEY | dict(site),
    )
    return mp.SizingProblem(site, "cost")


def gain(kw, site=(), **keys):
    return problem_with(site).summary([kw])["npc"] - problem_with(site, **keys).summary([kw])["npc"]


def test_reopts_net_price_of_pv_follows_from_its_incentives():
    grants = [{"per_kw": 100, "lowers_basis": False}, {"per_kw": 250}]
    grants += [{"share": share, "cap": 10_000} for share in (0.1, 0.2)]
    keys = {"tax_credit_share": 0.3, "depreciation": "macrs-5", "bonus_depreciation": 0.4}
    assert 200 * 2000 - gain(200, grants=grants, **keys) == pytest.approx(
        200 * 655.2346 - 8631.25, abs=0.05
    )


def test_capital_is_what_the_client_pays():
    problem = problem_with(grants=[{"share": 0.1}], tax_credit_share=0.3, tax_credit_cap=40_000)
    assert problem.summary([10])["capital"] == pytest.approx(20_000 * 0.9 * 0.7)
    assert problem.summary([200])["capital"] == pytest.approx(360_000 - 40_000)


def test_a_payment_for_output_lasts_its_years():
    keys = {"production_payment_per_kwh": 0.02, "production_payment_years": 2.5}
    assert gain(10, {"interest_rate": 0}, **keys) == pytest.approx(
        10 * 0.25 * 8760 * 0.02 * 2.5 * 0.6
    )


def random_money(rng, *more):
    keys = {
        "grants": [
            {"share": 0.2, "cap": rng.uniform(0, 5e3)},
            {"per_kw": 50, "lowers_basis": False},
        ],
        "tax_credit_share": 0.3,
        "depreciation": [5, "macrs-7", [0.5, 0.2]][rng.integers(3)],
        "bonus_depreciation": 0.5,
        "lifetime_years": 7,
    } | dict(more)
    keys = {key: value for key, value in keys.items() if rng.random() < 0.6}
    return keys | ({"tax_credit_cap": rng.uniform(0, 9e3)} if "tax_credit_share" in keys else {})


@given(st.integers(0, 10_000))
@settings(max_examples=12)
def test_all_accounts_of_a_design_agree(seed):
    rng = np.random.default_rng(seed)
    roof = mp.PVOption(
        name="roof",
        rated_kw=[2, 80],
        power_kw=np.tile([0.7, 0.1], 59) * np.linspace(1, rng.uniform(0.2, 1.5), 118),
        capital_cost_per_kw=rng.uniform(2000, 9000),
        degradation_per_year=0.01,
        owned=bool(rng.integers(2)),
        **random_money(rng, ("production_payment_per_kwh", 0.01)),
    )
    bank = mp.BatteryOption(
        name="bank",
        capacity_kwh=[0, 200],
        max_kw=[0, 20],
        capital_cost_per_kwh=150,
        **random_money(rng),
    )
    site = mp.SizingSite(
        start="2026-01-01",
        step_minutes=720,
        loads=[mp.Load(name="shop", power_kw=rng.uniform(2, 20, 118))],
        pv=[roof],
        batteries=[bank] * (has_bank := bool(rng.integers(2))),
        grid=random_grid(rng),
        operation="optimal",
        inflation_rate=0.02,
        replacement_escalation_rate=-0.03,
        deduct_replacements=bool(rng.integers(2)),
        salvage=[None, False, True][rng.integers(3)],
        **MONEY,
    )
    problem = mp.SizingProblem(site, "cost")
    best, X = problem.reference(5), rng.uniform(problem.xl, problem.xu, (50, problem.n_var))
    F = problem.evaluate(X, return_values_of=["F"])
    assert best.lower_bound <= min(F.min(), best.F.item()) + 1e-3
    if not has_bank:
        assert best.lower_bound == pytest.approx(best.F.item(), rel=1e-4, abs=0.01)
    report, flows = problem.verify(X[0]), problem.cash_flows(X[0])
    assert report.feasible, report.messages
    assert problem.fitness(X[0])[0] == F[0, 0]
    worth = (flows["total"] / 1.081**flows.index).sum()
    assert -worth == pytest.approx(problem.summary(X[0])["npc"])


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"grants": [{"cap": 5}]}, "has no amount"),
        ({"grants": [{"share": 30}]}, "Did you mean 0.3"),
        ({"grants": [{"per_kwh": 3}]}, "battery's capacity"),
        ({"grants": [{"per_kw": 2500}], "tax_credit_share": 0.3}, "more than its price"),
        ({"tax_credit_cap": 3}, "Add tax_credit_share"),
        ({"depreciation": "macrs-6"}, "macrs-5"),
        ({"depreciation": [20, 80]}, "sum to 100"),
        ({"production_payment_years": 3}, "needs a production_payment_per_kwh"),
    ],
)
def test_mistakes_are_named(keys, said):
    with pytest.raises(mp.InputError, match=said):
        problem_with(**keys)
