"""`PowerFlow.solve` beside lightsim2grid and power-grid-model, and a whole `network-39` run.

We return every result. The peers are asked for voltages only, at a tolerance of 1e-8.

lightsim2grid is `TimeSeriesCPP` with KLU. power-grid-model is its batch mode, by the faster of two
methods, and has no voltage-held buses. The gain from a second thread needs an idle machine. In the
whole run, the flows are about 40% of the time, and the algorithm a quarter.
"""

import copy
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
from pymoo.optimize import minimize

import pymg_algorithms as ma
import pymg_problems as mp
from benchmarks.timing import paired_ratio, print_table, threads, times_s
from pymg_problems.network.circuit import compile_circuit

TARGETS = {"case33bw": 16, "case39": 16, "case118": 10, "mv_oberrhein": 10, "case1354pegase": 10}
N_CASES, N_CASES_ON_LARGE_NETS = 4096, 512
N_EVALUATIONS = 15_000
Solver = Callable[[], np.ndarray]


def load_factors(net: Any) -> np.ndarray:
    n_cases = N_CASES if len(net.bus) < 1000 else N_CASES_ON_LARGE_NETS
    return np.random.default_rng(0).uniform(0.8, 1.2, (n_cases, len(net.load)))


def extra_mva(net: Any, factors: np.ndarray, node_of_load: np.ndarray, n_nodes: int) -> np.ndarray:
    load_mva = ((net.load.p_mw + 1j * net.load.q_mvar) * net.load.scaling).to_numpy()
    total = np.zeros((len(factors), n_nodes), dtype=complex)
    np.add.at(total.T, node_of_load, ((1 - factors) * load_mva).T)
    return total


def ours(net: Any, factors: np.ndarray) -> Solver:
    extra = extra_mva(net, factors, net.bus.index.get_indexer(net.load.bus), len(net.bus))
    solve = partial(mp.PowerFlow(net).solve, extra.real.copy(), extra.imag.copy())
    return lambda: solve().vm_pu


def plain_twin(net: Any) -> Any:
    """lightsim2grid takes no switches: end each opened line at a bus of its own, as runpp does."""
    net = copy.deepcopy(net)
    for _, switch in net.switch[~net.switch.closed & (net.switch.et == "l")].iterrows():
        end = "from_bus" if net.line.from_bus[switch.element] == switch.bus else "to_bus"
        net.line.loc[switch.element, end] = pandapower.create_bus(net, net.bus.vn_kv[switch.bus])
    net.switch = net.switch.iloc[:0]
    for table in ("load", "sgen"):
        net[table][["p_mw", "q_mvar"]] = net[table][["p_mw", "q_mvar"]].mul(
            net[table].scaling, axis=0
        )
        net[table]["scaling"] = 1.0
    return net


def lightsim(net: Any, factors: np.ndarray) -> Solver:
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.network import init_from_pandapower
    from lightsim2grid.timeSerie import TimeSeriesCPP
    from pandapower.toolbox import create_continuous_bus_index, select_subnet
    from pandapower.topology import connected_components, create_nxgraph

    whole, islands = plain_twin(net), []
    for buses in connected_components(create_nxgraph(whole)):
        part = select_subnet(whole, sorted(buses))
        columns = whole.bus.index.get_indexer(sorted(buses))
        share = factors[:, whole.load.index.get_indexer(part.load.index)]
        create_continuous_bus_index(part)
        pandapower.runpp(part, numba=False, lightsim2grid=False)
        grid = init_from_pandapower(part, pp_orig_file="pandapower_v3")
        series = TimeSeriesCPP(grid)
        series.change_algorithm(AlgorithmType.NRSing_KLU)
        fixed = [[g.target_p_mw for g in grid.get_generators()], part.sgen.p_mw.to_numpy()]
        arguments = [np.tile(values, (len(factors), 1)) for values in fixed]
        arguments += [share * part.load[column].to_numpy() for column in ("p_mw", "q_mvar")]
        start = part.res_bus.vm_pu * np.exp(1j * np.radians(part.res_bus.va_degree))
        arguments = [np.ascontiguousarray(a) for a in (*arguments, start.to_numpy())]
        islands.append((columns, series, arguments, grid))

    def solve() -> np.ndarray:
        vm_pu = np.empty((len(factors), len(whole.bus)))
        for columns, series, arguments, _ in islands:
            series.compute_Vs(*arguments, 10, 1e-8)
            vm_pu[:, columns] = abs(series.get_voltages())
        return vm_pu[:, : len(net.bus)]

    return solve


def power_grid_model(net: Any, factors: np.ndarray, method: str) -> Solver | None:
    """From the same admittances, on a base of 1 MVA and 1 kV. It has no voltage-held buses."""
    import power_grid_model as pgm

    circuit = compile_circuit(net)
    if (circuit.holds_voltage & ~circuit.is_slack).any():
        return None
    from_from, from_to, _, to_to = circuit.base_mva * circuit.admittance_pu.T
    ratio = np.sqrt(abs(to_to / from_from))
    series = -from_to * ratio * np.exp(-1j * circuit.shift_rad)
    nodes, slack = np.arange(circuit.n_nodes), np.flatnonzero(circuit.is_slack)
    extra = extra_mva(
        net, factors, circuit.node_of["bus"][net.bus.index.get_indexer(net.load.bus)], len(nodes)
    )
    power_va = 1e6 * (extra + circuit.base_mva * circuit.injection_pu)
    used = np.flatnonzero(abs(power_va).any(axis=0))
    slack_pu = abs(circuit.setpoint_pu[slack])
    fields = {
        "node": {"u_rated": np.full(len(nodes), 1e3)},
        "generic_branch": {
            "from_node": circuit.ends[:, 0], "to_node": circuit.ends[:, 1],
            "from_status": 1, "to_status": 1, "k": ratio, "theta": circuit.shift_rad,
            "r1": (1 / series).real, "x1": (1 / series).imag,
            "g1": 2 * (to_to - series).real, "b1": 2 * (to_to - series).imag,
        },
        "source": {"node": slack, "status": 1, "u_ref": slack_pu, "sk": 1e20},
        "sym_gen": {"node": used, "status": 1, "type": 0, "p_specified": 0, "q_specified": 0},
    }  # fmt: skip
    data, next_id = {}, 0
    for kind, columns in fields.items():
        count = len(next(iter(columns.values())))
        data[kind] = pgm.initialize_array("input", kind, count)
        for key, values in (columns | {"id": next_id + np.arange(count)}).items():
            data[kind][key] = values
        next_id += count
    power_va = power_va[:, used]
    update = {"p_specified": power_va.real.copy(), "q_specified": power_va.imag.copy()}
    solve = partial(
        pgm.PowerGridModel(data).calculate_power_flow,
        update_data={"sym_gen": update},
        calculation_method=method,
        max_iterations=100,
        output_component_types={"node": ["u_pu"]},
    )
    return lambda: solve()["node"]["u_pu"][:, circuit.node_of["bus"]]


def on_threads(count: int, solver: Solver) -> None:
    with threads(count):
        solver()


def compare(name: str) -> list[Any]:
    net = getattr(pandapower.networks, name)()
    factors = load_factors(net)
    solver, peers = ours(net, factors), [lightsim(net, factors)]
    methods = ("newton_raphson", "iterative_current")
    peers += filter(None, (power_grid_model(net, factors, method) for method in methods))
    error_pu = max(abs(peer() - solver()).max() for peer in peers)
    if error_pu > 1e-6:
        raise SystemExit(f"On {name}, a peer differs by {error_pu:.2g} pu: not the same problem.")
    one_thread, two_threads = (partial(on_threads, count, solver) for count in (1, 2))
    cpu_s = times_s(one_thread, *peers, rounds=7, clock=time.process_time)
    ours_us, lightsim_us, *pgm_us = 1e6 * np.median(cpu_s, axis=1) / len(factors)
    one_s, two_s = times_s(one_thread, two_threads, rounds=40)  # Only the wall clock shows this.
    return [
        name,
        ours_us,
        lightsim_us,
        min(pgm_us, default="no PV buses"),
        min(np.median(cpu_s[1:] / cpu_s[0], axis=1)),
        TARGETS[name],
        np.median(one_s / two_s),
        error_pu,
    ]


def whole_run(problem: mp.DispatchProblem) -> list[Any]:
    net = pandapower.networks.case39()
    run = partial(minimize, problem, ma.ParallelDE(), ("n_eval", N_EVALUATIONS), seed=1)
    peer, n_calls = lightsim(net, load_factors(net)), 8
    with threads(1):
        ours_s, peer_s, ratio = paired_ratio(run, lambda: [peer() for _ in range(n_calls)], 3)
    scale = N_EVALUATIONS * 24 / (n_calls * N_CASES)
    return [f"network-39, pde, {N_EVALUATIONS:,}", ours_s, peer_s * scale, ratio / scale, 0.15]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [compare(name) for name in TARGETS]
    header = ["Net", "Ours, µs a flow", "lightsim2grid", "power-grid-model", "Ratio to the faster"]
    print_table([*header, "Target", "Two threads (target 1.7)", "Largest difference, pu"], rows)

    problem = mp.get_problem("network-39")
    header = ["Whole run", "Ours, CPU s", "lightsim2grid's flows alone, CPU s", "Share", "Target"]
    print_table(header, [whole_run(problem)])


if __name__ == "__main__":
    main()
