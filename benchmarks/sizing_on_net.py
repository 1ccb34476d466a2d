"""A design's year on the 33-bus feeder, against its 8,760 power flows alone.

Designs are random, and times are CPU time on one thread. A period in which nothing bought runs
needs no new flow.

Options                                             A design-year, ms  Its flows alone, ms  Ratio
PV, by the rules                                    5.5                8.4                  0.68
PV and a battery, by the rules                      8.2                8.7                  1.0
PV and a battery, optimal                           8.9                7.7                  1.2
The same, where the load breaks a limit of 0.93 pu  12.4               7.6                  1.6
"""

import warnings

import numpy as np
import pandapower.networks

import pymg_problems as mp
from benchmarks.timing import paired_ratio, print_table, threads

N_DESIGNS, ROUNDS = 24, 5
HOURS = np.arange(8760)


def sizing_problem(operation: str, with_battery: bool, vm_min_pu: float) -> mp.SizingProblem:
    hour, season = HOURS % 24, 0.85 + 0.15 * np.cos(2 * np.pi * HOURS / 8760)
    load = season * (0.45 + 0.55 * np.exp(-(((hour - 18.5) / 3) ** 2)))
    load *= np.random.default_rng(0).uniform(0.95, 1.05, len(HOURS))
    net = pandapower.networks.case33bw()
    buses = net.bus.index[1:].tolist()
    battery = mp.BatteryOption(
        name="bank",
        bus=buses,
        capacity_kwh=[0, 6000],
        max_kw=[0, 1500],
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        capital_cost_per_kwh=300,
    )
    site = mp.SizingSite(
        network=mp.Network(net=net, load_scale=load, vm_min_pu=vm_min_pu, vm_max_pu=1.05),
        weather=mp.read_weather("pvlib:greensboro"),
        start="2026-01-01",
        grid=mp.Grid(buy_price=np.where(hour >= 17, 0.3, 0.15), sell_price=0.06, max_export_kw=5e3),
        pv=[mp.PVOption(name="farm", bus=buses, rated_kw=[0, 6000], capital_cost_per_kw=900)],
        batteries=[battery] * with_battery,
        operation=operation,
    )
    return mp.SizingProblem(site, "cost")


def row(operation: str, with_battery: bool, vm_min_pu: float) -> list[object]:
    problem = sizing_problem(operation, with_battery, vm_min_pu)
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (N_DESIGNS, problem.n_var))
    network, year = problem.site.network, problem.schedule(X[0])
    net, flow = network.net, mp.PowerFlow(network.net)
    p_mw, q_mvar = np.zeros((2, len(HOURS), len(net.bus)))
    for table, own in ((p_mw, net.load.p_mw), (q_mvar, net.load.q_mvar)):
        table[:, net.load.bus] = np.outer(1 - network.load_scale, own)
    given_kw = year["farm_kw"] - year["farm_spilled_kw"]
    p_mw[:, int(problem.summary(X[0])["farm_bus"])] += given_kw.to_numpy() / 1e3
    ours_s, flows_s, ratio = paired_ratio(
        lambda: problem.evaluate(X), lambda: [flow.solve(p_mw, q_mvar) for _ in X], ROUNDS
    )
    what = f"PV{' and a battery' * with_battery}, {operation}, at least {vm_min_pu} pu"
    return [what, 1e3 * ours_s / N_DESIGNS, 1e3 * flows_s / N_DESIGNS, ratio]


def main() -> None:
    warnings.simplefilter("ignore", mp.NetWarning)
    cases = [
        ("rules", False, 0.9),
        ("rules", True, 0.9),
        ("optimal", True, 0.9),
        ("optimal", True, 0.93),
    ]
    with threads(1):
        rows = [row(*case) for case in cases]
    print_table(["Options", "A design-year, ms", "Its flows alone, ms", "Ratio"], rows)


if __name__ == "__main__":
    main()
