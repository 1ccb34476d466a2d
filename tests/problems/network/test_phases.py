"""Whatever stands in an unbalanced net enters the check of its phases, or is named."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from nets import battery, dispatch, street

import pymg_problems as mp
from pymg_problems.parts.feeder.phases import solve_phases

pytestmark = pytest.mark.filterwarnings("ignore")


def unbalanced(phase_mw=1e-7):
    net = street()
    net.ext_grid[["s_sc_max_mva", "rx_max", "r0x0_max", "x0x_max"]] = 10.0, 0.1, 0.1, 1.0
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.3, 100.0
    pp.create_asymmetric_load(net, 2, p_a_mw=phase_mw)
    return net


def test_the_sites_own_pv_lifts_a_phase_over_its_limit():
    net = pn.ieee_european_lv_asymmetric("on_peak_566")
    roof = mp.PV(name="roof", bus=899, power_kw=200)
    site = {"grid": mp.Grid(buy_price=[0.3]), "batteries": [], "pv": [roof]}
    problem = dispatch(net, network={"vm_max_pu": 1.1}, **site)
    report = problem.verify([99.135])
    pp.create_sgen(net, 899, 0.099135, type="wye")
    for solved in (net, problem.to_pandapower([99.135])):
        pp.runpp_3ph(solved, numba=False)
        assert solved.res_bus_3ph.vm_c_pu.max() == pytest.approx(1.127, abs=5e-4)
    over = [pu for limit, pu in report.violations.items() if "voltage limit of a phase" in limit]
    assert over == pytest.approx([net.res_bus_3ph.vm_c_pu.max() - 1.1])


def test_a_long_feeders_bound_is_below_its_optimum_which_is_not_called_optimal():
    roof = mp.PV(name="roof", bus=899, power_kw=200)
    site = {"grid": mp.Grid(buy_price=[0.3], sell_price=0.08), "batteries": [], "pv": [roof]}
    best = dispatch(pn.ieee_european_lv_asymmetric("on_peak_566"), **site).reference()
    assert best.lower_bound == pytest.approx(best.F.item(), rel=1e-5)
    assert best.status != "optimal"
    assert "limit of a phase" in best.method


def test_with_no_real_imbalance_each_phase_equals_the_balanced_flow():
    """Any element that is left out moves the far end by more than 1e-4 pu."""
    net = unbalanced()
    for kind in (None, "PV", "Delta"):
        pp.create_sgen(net, 2, 0.004, 0.001, type=kind)
        pp.create_load(net, 2, 0.003, type=kind)
        pp.create_asymmetric_sgen(net, 2, 0.001, 0.001, 0.001, type=kind)
    net.line.loc[2] = net.line.loc[1]
    net.line.loc[2, "to_bus"] = pp.create_bus(net, 0.4)
    pp.create_load(net, 3, 0.02, const_z_p_percent=100)
    pp.create_sgen(net, 2, 0.006, controllable=True, min_q_mvar=0, max_q_mvar=0.004)
    pp.create_storage(net, 2, 0.005, 0.01, controllable=False)
    pp.create_motor(net, 2, 0.004, 0.9)
    pp.create_shunt(net, 2, -0.008, 0.002)
    pp.create_ward(net, 2, 0.002, 0.001, 0.003, 0.001)
    pp.create_xward(net, 2, 0.002, 0.001, 0.003, 0.001, 0.1, 0.5, 1.0)
    pp.create_gen(net, 1, 0.007, 1.0, controllable=False, min_q_mvar=-0.005, max_q_mvar=0.005)
    problem = dispatch(
        net,
        network={"backend": "pandapower", "controllable": True, "sgen_scale": [1, 0.5]},
        repair=False,
        batteries=[battery(bus=2, rated_kva=12, reactive_power="decision")],
        pv=[mp.PV(name="roof", bus=2, power_kw=9, power_factor=0.9)],
        wind=[mp.Wind(name="mill", bus=2, power_kw=5)],
        generators=[mp.Generator(name="set", bus=2, max_kw=8)],
        loads=[mp.Load(name="shop", bus=2, power_kw=6, shed_cost_per_kwh=1)],
        evs=[mp.EV(name="van", bus=2, arrives="00:00", leaves="02:00", needs_kwh=5, max_kw=7)],
    )
    x = problem.xl + 0.7 * (problem.xu - problem.xl)
    site = problem._evaluator.site
    phases, solved = solve_phases(site.feeder, site.fleets, problem.schedule(x))
    balanced = problem.power_flows(x).filter(like="_vm_pu").to_numpy()
    assert solved.all()
    np.testing.assert_allclose([phases["bus"], phases["lowest"]], [balanced] * 2, atol=2e-6)
    named = [note.split(":")[0] for note in problem.verify(x).notes]
    assert {"gen 0", "shunt 0", "ward 0", "xward 0", "load 4"} <= set(named)


def test_a_phase_may_carry_a_third_of_a_limit_in_mva():
    net = unbalanced(0.02)
    net.line[["max_i_ka", "max_s_mva"]] = [[0.001, 0.0], [1.0, 0.1]]
    report = dispatch(net).verify([0, 0])
    pp.runpp_3ph(net, numba=False)
    phase_mva = np.hypot(*net.res_line_3ph.loc[1, ["p_a_from_mw", "q_a_from_mvar"]])
    assert report.violations == pytest.approx(
        {"loading limit of a phase, worst at line 1 (percentage points)": 3e3 * phase_mva - 100}
    )


def test_what_keeps_the_phases_from_being_checked_is_named():
    net = unbalanced()
    pp.create_dcline(net, 1, 2, 0.001, 0, 0, 0.99, 0.98)
    report = dispatch(net, network={"backend": "pandapower"}).verify([0, 0])
    assert "does not model dcline 0" in report.notes[0]
    assert "balanced only" in report.method
