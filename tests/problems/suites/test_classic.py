"""The classic systems, against values that were found with other code."""

import functools
import pickle

import numpy as np
import pandapower
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixed_sites import changed

import pymg_problems as mp
from pymg_problems.catalog import family_of
from pymg_problems.suites.classic.build import unsolved
from pymg_problems.suites.classic.sites import site_of

pytestmark = pytest.mark.filterwarnings("error::pymg_problems.NetWarning")
NAMES = mp.list_problems("classic")
DISPATCHES = [name for name in NAMES if family_of(name) not in ("switching", "siting", "reactive")]
BEST = {
    "valve-3": 8234.0717,
    "valve-13": 17963.8292,
    "valve-13-2520": 24169.9177,
    "valve-40": 121412.5355,
    "zones-6": 15449.8995,
    "zones-15": 32704.4501,
    "commitment-10": 563937.69,
    "chp-4": 9257.075,
    "chp-7": 10094.204,
    "chp-7 tenfold-losses": 10111.0555,
    "chp-24": 57825.437,
    "switching-33": 139.5513,
    "switching-69": 98.6046,
    "switching-84": 469.8775,
    "siting-33": 71.4572,
    "siting-69": 69.426,
}
GAING = [447.497, 173.3221, 263.4745, 139.0594, 165.4761, 87.128]
get = functools.cache(mp.get_problem)


@pytest.mark.parametrize("name", BEST)
def test_the_reference_has_the_known_value(name):
    problem, _, variant = name.partition(" ")
    found = (get(problem, variant=variant) if variant else get(problem)).reference()
    assert found.F.item() == pytest.approx(BEST[name], rel=1e-6)
    assert found.lower_bound <= found.F.item() and ", but " not in found.method
    assert (found.status == "optimal") == (found.lower_bound >= found.F.item() * (1 - 2e-6))


@pytest.mark.parametrize(
    ("variant", "ends"), [("", [600.1114, 0.194203]), ("losses", [605.9984, 0.194179])]
)
def test_the_front_has_the_known_ends(variant, ends):
    found = get("emission-6", variant=variant).reference()
    assert (abs(found.F.min(axis=0) - ends) <= [5e-5, 5e-7]).all() and len(found.F) >= 50
    assert found.lower_bound == pytest.approx(ends, rel=3e-5)


@pytest.mark.parametrize("name", NAMES)
def test_each_reference_passes_verify_and_survives_pickling(name):
    problem = pickle.loads(pickle.dumps(get(name)))
    found = problem.reference()
    assert problem.verify(found.X[0]).feasible and problem.name() == name
    assert problem.fitness(found.X[0])[0] == pytest.approx(found.F[0, 0], rel=1e-9)
    assert (found.lower_bound <= found.F.min(axis=0)).all()


@pytest.mark.parametrize("name", ["valve-3", "zones-6", "chp-4"])
def test_the_solver_proves_the_small_ones_afresh(name):
    found = unsolved(name).reference(60)
    assert found.status == "optimal" and found.F.item() == pytest.approx(BEST[name], rel=1e-6)


def test_the_least_emission_of_the_five_units_over_a_day():
    site = site_of("dynamic-5")  # Valve points emit nothing, and only slow the solver.
    site = changed(site, generators=[changed(unit, valve_point=()) for unit in site.generators])
    found = mp.DispatchProblem(site, "emissions").reference(60, gap=0.005)
    assert found.F.item() == pytest.approx(17852.958342, rel=1e-6)


@pytest.mark.parametrize("name", DISPATCHES)
@settings(max_examples=2)
@given(st.integers(0, 2**31))
def test_a_schedule_as_printed_has_its_own_cost_and_verdict(name, seed):
    problem = get(name)
    x = np.random.default_rng(seed).uniform(problem.xl, problem.xu)
    table = problem.schedule(x)
    printed = problem._as_printed(x)
    assert printed.size != problem.n_var
    assert problem.summary(printed)["cost"] == pytest.approx(problem.fitness(x)[0], rel=1e-9)
    assert problem.verify(table).feasible == problem.verify(x).feasible


def test_gaings_own_point_gives_back_his_cost_and_losses():
    summary = get("zones-6").summary(GAING)
    assert list(summary) == pytest.approx([15449.882, 12.9584], abs=5e-4)
    assert get("zones-6").verify(GAING).feasible


def test_a_published_record_is_half_a_megawatt_short():
    report = get("zones-6").verify([447.584, 173.201, 263.331, 138.852, 165.328, 87.15])
    assert report.violations == {"demand not met (MW)": pytest.approx(0.5043, abs=1e-4)}
    assert "cost 15,443.07" in report.notes[-1]


def test_a_zone_a_range_and_a_region_are_missed_by_what_verify_says():
    zones = get("zones-6").verify(np.add(GAING, [0, -16, 0, 16, 0, 0])).violations
    assert zones['generator "unit_2" prohibited zone (MW)'] == pytest.approx(160 - 157.3221)
    assert zones['generator "unit_4" power (MW)'] == pytest.approx(5.0594)
    region = get("chp-4").verify([0, 158, 42, 105, 10, 0]).violations
    assert region == {'generator "unit_3" operating region (MW)': pytest.approx(2)}


def test_a_printed_dispatch_may_be_in_per_unit_or_have_a_column_an_hour():
    cheapest = [0.109719, 0.299766, 0.524298, 1.016199, 0.524298, 0.359719]
    assert list(get("emission-6").summary(cheapest)[:2]) == pytest.approx(
        [600.1114, 0.222145], 3e-6
    )
    problem = get("commitment-10")
    printed = problem._as_printed(problem.reference().X[0]).T
    assert problem.verify(printed).feasible
    assert problem.fitness(problem.encode(printed))[0] == pytest.approx(563937.69)
    printed[[0, 2], 0] += -20, 20
    assert 'generator "unit_3" least up time (h)' in problem.verify(printed).violations


def test_printed_plans_of_the_feeders():
    assert "471.08" in get("switching-84").verify(
        [7, 13, 34, 39, 41, 55, 62, 72, 83, 86, 89, 90, 92]
    ).notes[-1].replace("471.07", "471.08")
    plan = {"dg_1_bus": 6, "dg_1_kw": 2575.3}
    assert get("siting-33").summary(plan)["losses_kw"] == pytest.approx(103.9659, abs=1e-4)


def test_reactive_dispatch_is_in_megawatts_and_pandapower_agrees():
    problem = get("reactive-30")
    found = problem.reference()
    pandapower.runpp(net := problem.to_pandapower(found.X[0]), enforce_q_lims=True)
    assert problem.n_var == 19 and net.res_bus["vm_pu"].between(0.95, 1.1 + 1e-6).all()
    assert -net.res_bus["p_mw"].sum() == pytest.approx(found.F.item(), rel=1e-6)


@pytest.mark.parametrize("name", ["valve-13", "switching-33"])
def test_the_compact_form_has_the_same_reference(name):
    problem = get(name, form="compact")
    assert problem.fitness(problem.reference().X[0])[0] == pytest.approx(BEST[name], rel=1e-6)


def test_mistakes_are_named():
    for call, words in [
        (lambda: get("valve-14"), 'Did you mean "valve-13"'),
        (lambda: get("valve-3", variant="losses"), "has no variant"),
        (lambda: get("valve-3", form="short"), '"plain" or "compact"'),
        (lambda: get("valve-3").verify([1, 2, 3, 4]), r"Give 1 row\(s\) of 3 numbers"),
        (lambda: get("valve-3").verify([1, "x", 3]), "only numbers"),
    ]:
        with pytest.raises(mp.InputError, match=words):
            call()
