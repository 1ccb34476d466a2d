"""An evaluation with `phases=3`, against the same flows in one batch of power-grid-model.

The peer uses its faster method. Times are CPU time on one thread of a shared two-core machine, and
ratios are medians turn by turn.

Net               Buses  An evaluation, ms  Its 24 flows alone, ms  Ratio
IEEE European LV  907    25.5               24.8                    1.03
CIGRE LV          44     1.6                1.27                    1.25
"""

import warnings

import numpy as np
import pandapower.networks
import power_grid_model as pgm

import pymg_problems as mp
from benchmarks.timing import paired_ratio, print_table, threads

PERIODS, ROUNDS = 24, 5
READ = {"node": ["u_pu", "u_angle"], "line": ["i_from", "i_to"], "source": ["p", "q"]}
"""The least that the limits and the losses need."""


def dispatch_problem(net, buses: list[int]) -> mp.DispatchProblem:
    hour = np.arange(PERIODS)
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    places = [{"bus": bus, "phase": phase} for bus, phase in zip(buses, "abc", strict=True)]
    site = mp.Microgrid(
        network=mp.Network(net=net, phases=3, load_scale=0.4 + 0.4 * (hour >= 17)),
        grid=mp.Grid(buy_price=np.where(hour >= 17, 0.4, 0.2), sell_price=0.08),
        pv=[mp.PV(name=f"roof{at['bus']}", power_kw=12 * sun, **at) for at in places],
        batteries=[
            mp.Battery(name=f"bank{at['bus']}", capacity_kwh=13, max_kw=5, **at) for at in places
        ],
    )
    return mp.DispatchProblem(site)


def cigre_lv():
    """With made-up zero-sequence data. Its grid is weak, at 100 MVA."""
    net = pandapower.networks.create_cigre_network_lv()
    net.ext_grid[["r0x0_max", "x0x_max"]] = 0.1, 1.0
    for name, times in (("r{}_ohm_per_km", 4), ("x{}_ohm_per_km", 3), ("c{}_nf_per_km", 1)):
        net.line[name.format(0)] = times * net.line[name.format("")]
    net.trafo[["vk0_percent", "vkr0_percent"]] = net.trafo[["vk_percent", "vkr_percent"]]
    net.trafo[["vector_group", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = "Dyn", 100, 0, 0.9
    return net


def row(name: str, net, buses: list[int], n_points: int) -> list[object]:
    problem = dispatch_problem(net, buses)
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (n_points, problem.n_var))
    ((ours, _),) = problem._evaluator.flows._models.values()

    # The library's own batch gets the very cases that the evaluation solves.
    cases, run = [], ours.run
    ours.run = lambda fed, *rest, **even: cases.append(fed * (not even)) or run(fed, *rest, **even)
    problem.evaluate(X)
    ours.run, fed_w = run, 1e3 * np.concatenate([fed for fed in cases if fed.any()])
    fed_w = fed_w[: n_points * PERIODS]
    update = {"asym_gen": {"p_specified": fed_w.real.copy(), "q_specified": fed_w.imag.copy()}}
    model = pgm.PowerGridModel(ours._input)

    def alone(method: str) -> None:
        model.calculate_power_flow(
            symmetric=False,
            calculation_method=method,
            update_data=update,
            output_component_types=READ,
        )

    found = [
        paired_ratio(lambda: problem.evaluate(X), lambda method=method: alone(method), ROUNDS)
        for method in ("iterative_current", "newton_raphson")
    ]
    ours_s, theirs_s, ratio = max(found, key=lambda times: times[2])
    return [name, len(net.bus), 1e3 * ours_s / n_points, 1e3 * theirs_s / n_points, ratio]


def main() -> None:
    warnings.simplefilter("ignore", mp.NetWarning)
    european = pandapower.networks.ieee_european_lv_asymmetric("on_peak_566")
    with threads(1):
        rows = [
            row("IEEE European LV", european, [899, 562, 639], 8),
            row("CIGRE LV", cigre_lv(), [16, 19, 36], 100),
        ]
    print_table(["Net", "Buses", "An evaluation, ms", "Its 24 flows alone, ms", "Ratio"], rows)


if __name__ == "__main__":
    main()
