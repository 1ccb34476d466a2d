"""On/off units on a feeder, where the voltage decides which of them must run."""

import itertools

import numpy as np
import pandapower.networks
import pytest

import pymg_problems as mp

pytestmark = pytest.mark.filterwarnings("ignore::pymg_problems.NetWarning")
LOAD = np.array([52, 50, 50, 51, 56, 63, 70, 75, 76, 80, 78, 74, 72, 72, 76, 80, 85, 88, 90, 87, 78, 71, 65, 56]) / 90  # fmt: skip # noqa: E501
PRICE = np.array([23, 19, 14, 12, 12, 20, 23, 38, *[100] * 8, 60, 41, 35, 43, 100, 54, 30, 26])
PRICE = PRICE * 0.0015 + 0.05


def site(load, price, buses, is_on=None, batteries=(), **keys):
    keys |= {"min_kw": 300, "max_kw": 800, "cost_per_hour": 15, "can_stop": is_on is None}
    net = pandapower.networks.case33bw()
    return mp.Microgrid(
        network=mp.Network(net=net, load_scale=load, vm_min_pu=0.95, vm_max_pu=1.05),
        grid=mp.Grid(buy_price=price),
        generators=[
            mp.Generator(name=f"g{bus}", bus=bus, cost_per_kwh=0.13 + 0.005 * k, **keys)
            for k, bus in enumerate(buses)
            if is_on is None or is_on[k]
        ],
        batteries=batteries,
    )


@pytest.mark.parametrize("price", [PRICE, np.nextafter(PRICE, 1)])
def test_the_reference_beats_a_short_search_whatever_the_last_bit(price):
    """`Auto` finds 9,499 in five seconds. With no gap, 9,400.75 is proven."""
    battery = mp.Battery(name="b", bus=15, capacity_kwh=1500, max_kw=400, soc_final=0.5,
                         charge_efficiency=0.95, discharge_efficiency=0.95)  # fmt: skip
    times = {"start_cost": 40, "min_up_hours": 3, "min_down_hours": 2}
    problem = mp.DispatchProblem(site(LOAD, price, (13, 17, 24, 29, 32), None, [battery], **times))
    found = problem.reference(gap=0.009)
    assert found.lower_bound < 9400.75 < found.F.item() + 0.01 < 9490


def test_the_proven_commitment_is_the_best_of_all_sets():
    def cost(is_on):
        try:
            return mp.DispatchProblem(site([0.8], [0.07], buses, is_on)).reference().F.item()
        except mp.NoReferenceError:
            return np.inf

    buses = (17, 24, 32)
    costs = [cost(is_on) for is_on in itertools.product([0, 1], repeat=3) if any(is_on)]
    found = mp.DispatchProblem(site([0.8], [0.07], buses)).reference()
    assert np.isinf(costs).any() and found.status == "optimal"
    assert found.lower_bound <= min(costs) + 1e-6 and found.F.item() == pytest.approx(min(costs))
