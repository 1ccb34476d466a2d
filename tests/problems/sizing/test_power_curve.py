"""A maker's power curve and a turbine's losses, in a dispatch and in a sizing."""

import numpy as np
import pytest
from scipy.interpolate import interp1d

import pymg_problems as mp

CURVE = [[2, 0], [3, 14], [5, 77], [7, 228], [9, 480], [11, 744], [13, 810], [22, 810]]
LOAD = [mp.Load(name="load", power_kw=9000)]


@pytest.fixture(scope="module")
def weather():
    return mp.read_weather("pvlib:sand-point")


def dispatched_kw(site):
    problem = mp.DispatchProblem(site)
    return problem.schedule(problem.xu)["mill_kw"].to_numpy()


def expected_kw(weather, height_m):
    at_hub = weather.data.wind_speed * (height_m / weather.wind_height_m) ** (1 / 7)
    return interp1d(*np.transpose(CURVE), bounds_error=False, fill_value=0)(at_hub)


@pytest.mark.parametrize(("keys", "scale"), [({}, 1), ({"rated_kw": 2430}, 3)])
def test_a_dispatch_follows_the_table(weather, keys, scale):
    mill = mp.Wind(name="mill", power_curve=CURVE, hub_height_m=73, system_losses=0.12, **keys)
    site = mp.Microgrid(loads=LOAD, wind=[mill], grid=mp.Grid(buy_price=1), weather=weather)
    expected = 0.88 * scale * expected_kw(weather, 73)
    assert (expected[weather.data.wind_speed > 18] == 0).all() and expected.any()
    np.testing.assert_allclose(dispatched_kw(site), expected, atol=1e-9)


@pytest.mark.parametrize("height_m", [73, [30, 110]])
@pytest.mark.parametrize("keys", [{"power_curve": CURVE}, {"rated_kw": 810}])
def test_a_sizing_and_its_design_see_the_same_turbines(weather, keys, height_m):
    mill = mp.WindOption(name="mill", max_count=3, hub_height_m=height_m, system_losses=0.1, **keys)
    site = mp.SizingSite(loads=LOAD, wind=[mill], grid=mp.Grid(buy_price=1), weather=weather)
    problem = mp.SizingProblem(site, "cost")
    x = [73, 2][-problem.n_var :]
    found_kw = problem.schedule(x)["mill_kw"].to_numpy()
    assert problem.verify(x).feasible
    built_kw = dispatched_kw(problem.to_microgrid(x))
    assert found_kw.sum() == pytest.approx(built_kw.sum(), rel=1e-3 if problem.n_var > 1 else 1e-12)
    if "power_curve" in keys:
        np.testing.assert_allclose(built_kw, 2 * 0.9 * expected_kw(weather, 73), atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_curve": [[3, 0], [9, 50], [8, 60], [25, 60]]}, "has 8 after 9, but the wind"),
        ({"power_curve": [[3, 0], [12, 60]]}, "ends at 12 m/s with 60 kW"),
        ({"power_curve": [[0, 3], [810, 25]]}, "reaches 810 m/s"),
        ({"power_curve": [3, 12, 25]}, "must be a list of points"),
        ({"power_curve": [[3, -1], [25, 60]]}, "none below 0"),
        ({"power_curve": [[3, 0], [25, 0]]}, "a power above 0"),
        ({"power_curve": CURVE, "cut_out_m_s": 20}, "leaves cut_out_m_s no use"),
        ({"rated_kw": 5, "system_losses": 12}, "Did you mean 0.12"),
    ],
)
def test_a_bad_curve_is_refused(keys, message):
    with pytest.raises(mp.InputError, match=message):
        mp.Wind(name="mill", **keys)


def test_a_curve_that_is_rescaled_or_unused_is_named():
    with pytest.warns(UserWarning, match="peaks at 810 kW, and is scaled"):
        mp.Wind(name="mill", power_curve=CURVE, rated_kw=800)
    with pytest.warns(UserWarning, match="no account of system_losses, power_curve"):
        mp.Wind(name="mill", power_curve=CURVE, system_losses=0.1, power_kw=5)
