"""What pandapower says of a solved net, in the terms of a dispatch's limits."""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.network.circuit import BRANCH_TABLES, Net
from pymg_problems.network.ratings import BUS_COLUMNS, MVA_LIMIT, angle_limits_rad, column, positive
from pymg_problems.network.runpp import run_pandapower
from pymg_problems.parts.feeder.feeder import Feeder

Readings = dict[str, FloatArray]
"""By table, voltages and loadings; the holders' "kw" and "kvar"; and "<table> angle" excesses."""
_OF_PHASES = ("vm_a_pu", "vm_b_pu", "vm_c_pu", "unbalance_percent")


def of_phases(vm_pu: FloatArray, unbalance_percent: FloatArray) -> Readings:
    """`vm_pu` has a row a phase. A bus's own voltage is that of the phase furthest from 1 pu."""
    lowest, highest = vm_pu.min(axis=0), vm_pu.max(axis=0)
    found = {"bus": np.where(lowest + highest < 2, lowest, highest)}
    found |= {"lowest": lowest, "highest": highest}
    return found | dict(zip(_OF_PHASES, (*vm_pu, unbalance_percent), strict=True))


def has_phase_solution(net: Net, supplied: BoolArray) -> bool:
    """`runpp_3ph` judges the positive sequence alone, so it also stops where that collapses."""
    buses = net.res_bus_3ph.reindex(net.bus.index)[supplied]
    *vm_pu, unbalance_percent = (column(buses, name) for name in _OF_PHASES)
    return bool(np.isfinite(vm_pu).all() and (unbalance_percent < 100).all())


def by_name(feeder: Feeder, found: Readings) -> dict[str, FloatArray]:
    """A column for each bus and each branch, from readings with a row a case."""
    net = feeder.net
    columns = {f"bus_{i}_vm_pu": v for i, v in zip(net.bus.index, found["bus"].T, strict=True)}
    for key in _OF_PHASES if feeder.has_phases else ():
        columns |= {f"bus_{i}_{key}": v for i, v in zip(net.bus.index, found[key].T, strict=True)}
    for table in ("line", "trafo", "trafo3w", "impedance"):
        for index, values in zip(net[table].index, found[table].T, strict=True):
            columns[f"{table}_{index}_loading_percent"] = values
    return columns


def _result(net: Net, table: str, name: str) -> FloatArray:
    rows, results = net[table].index, net[f"res_{table}"]
    if rows.empty:
        return np.empty(0)
    return column(results if results.index.equals(rows) else results.reindex(rows), name)


def _loading_percent(net: Net, table: str) -> FloatArray:
    found = _result(net, table, "loading_percent")
    if table in BUS_COLUMNS and len(found):
        rated_mva = column(net[table], "sn_mva" if table == "impedance" else MVA_LIMIT)
        if np.isnan(rated_mva).all():
            return np.where(np.isinf(found), np.nan, found)
        ends = [name.removesuffix("_bus") for name in BUS_COLUMNS[table]]
        mva = np.maximum.reduce(
            [
                np.hypot(*(_result(net, table, n) for n in (f"p_{e}_mw", f"q_{e}_mvar")))
                for e in ends
            ]
        )
        found = np.where(np.isnan(rated_mva), found, 100 * mva / positive(rated_mva))
    return np.where(np.isinf(found), np.nan, found)  # A rating of zero is none.


def worst_phase_percent(net: Net, table: str) -> FloatArray:
    """After `runpp_3ph`. A phase may carry a third of a limit in MVA."""
    rows = net[f"res_{table}_3ph"].reindex(net[table].index)
    phase_mva = [
        np.hypot(column(rows, f"p_{phase}_{end}_mw"), column(rows, f"q_{phase}_{end}_mvar"))
        for phase in "abc"
        for end in (name.removesuffix("_bus") for name in BUS_COLUMNS[table])
    ]
    rated_mva = column(net[table], MVA_LIMIT)
    by_power = 300 * np.max(phase_mva, axis=0) / positive(rated_mva)
    found = np.where(np.isnan(rated_mva), column(rows, "loading_percent"), by_power)
    return np.where(np.isinf(found), np.nan, found)  # A rating of zero is none.


def _angle_excess_degree(net: Net, table: str) -> FloatArray:
    least, most = np.degrees(angle_limits_rad(net, table)).T
    if np.isnan([least, most]).all():
        return least
    near, far = (net.res_bus.va_degree[net[table][end]].to_numpy() for end in BUS_COLUMNS[table])
    lead = (near - far + 180) % 360 - 180
    return np.fmax(least - lead, lead - most) * net[table].in_service.to_numpy(bool)


def _read(feeder: Feeder, net: Net, n_copies: int) -> Readings:
    def by_copy(values: FloatArray) -> FloatArray:
        return values.reshape(n_copies, len(values) // n_copies)

    found = {"bus": by_copy(_result(net, "bus", "vm_pu"))}
    found |= {table: by_copy(_loading_percent(net, table)) for table in BRANCH_TABLES}
    found |= {f"{table} angle": by_copy(_angle_excess_degree(net, table)) for table in BUS_COLUMNS}
    for key, name in (("kw", "p_mw"), ("kvar", "q_mvar")):
        power = {table: 1e3 * by_copy(_result(net, table, name)) for table in ("ext_grid", "gen")}
        found[key] = np.column_stack([power[table][:, row] for table, row in feeder.holders.rows])
    return found


def _run(net: Net, n_copies: int, **options: bool) -> bool:
    """`runpp`'s tolerance is in pu, and too loose for a small feeder on a base of 100 MVA."""
    tables = ("load", "sgen", "storage", "gen", "asymmetric_load", "asymmetric_sgen")
    size_mw = sum(
        abs(column(net[table], name, 0)).sum()
        for table in tables
        for name in (("p_a_mw", "p_b_mw", "p_c_mw") if "asymmetric" in table else ("p_mw",))
    )
    tolerance_pu = max(1e-7 * size_mw / n_copies / net.sn_mva, 1e-11)
    if tolerance_pu < 1e-9 and run_pandapower(net, tolerance_mva=tolerance_pu, **options):
        return True
    return run_pandapower(net, **options)


def solve(feeder: Feeder, net: Net, holder_kw: FloatArray, slack_kvar: float) -> Readings | None:
    """Run the flow, and again with `enforce_q_lims` if a gen is over a limit by `slack_kvar`.

    `net` holds a copy of the feeder for each row of `holder_kw`, and each reading has a row a copy.
    None if any has no solution. It overwrites the reactive limits in `net`.
    """
    holders, n_copies = feeder.holders, len(holder_kw)
    low, high = (np.clip(end, -1e9, 1e9) for end in holders.kvar_range(holder_kw))
    gens = [group for group in holders.limited_groups() if not holders.is_slack[group].any()]
    limited = np.concatenate([np.empty(0, int), *gens])
    for name, end_kvar in (("min_q_mvar", low), ("max_q_mvar", high)):
        end_mvar = np.full((n_copies, len(net.gen) // n_copies), np.nan)
        end_mvar[:, [holders.rows[holder][1] for holder in limited]] = end_kvar[:, limited] / 1e3
        net.gen[name], net.sgen[name] = end_mvar.ravel(), np.nan
    net.gen["reactive_capability_curve"] = net.sgen["reactive_capability_curve"] = False
    if not _run(net, n_copies):
        return None
    found, is_over = _read(feeder, net, n_copies), np.zeros((n_copies, 1), bool)
    for group in gens:
        for excess_kvar in (low - found["kvar"], found["kvar"] - high):
            is_over |= excess_kvar[:, group].sum(axis=1, keepdims=True) > slack_kvar
    if not is_over.any():
        return found
    if not _run(net, n_copies, enforce_q_lims=True):
        return None
    held = _read(feeder, net, n_copies)
    return {key: np.where(is_over, held[key], values) for key, values in found.items()}
