"""A schedule on an unbalanced net, phase by phase.

`runpp_3ph` passes in silence over whatever it does not know, so each element is first put in a
form that it does know.
"""

import copy
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import first_few
from pymg_problems.network.circuit import Net, voltage_dependent_loads
from pymg_problems.network.ratings import column
from pymg_problems.parts.feeder import readings
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.net.schema import ONLY_RUNPP
from pymg_problems.parts.feeder.replay import holder_kw, net_with_profiles, set_period
from pymg_problems.parts.fleet import Fleet

_CONNECTED = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
"""`runpp_3ph` reads only their rows whose `type` is "wye" or "delta"."""
_AS_LOADS = {"storage": 1, "motor": 1, "gen": -1, "shunt": 1, "ward": 1, "xward": 1}
"""The sign that makes a table's result a consumption."""
_FOLLOW_THE_VOLTAGE = ("gen", "shunt", "ward", "xward")


def _live(net: Net, table: str) -> pd.Index:
    rows = net.get(table)
    return rows.index[rows.in_service.to_numpy(bool)] if rows is not None else pd.Index([])


def _refuse_the_unknown(net: Net) -> None:
    unknown = {table: _live(net, table) for table in ("trafo3w", *ONLY_RUNPP)}
    unknown["the slack gen"] = net.gen.index[net.gen.in_service & net.gen.slack]
    if named := [f"{table} {first_few(rows)}" for table, rows in unknown.items() if len(rows)]:
        raise NotImplementedError(f"pandapower.runpp_3ph does not model {'; '.join(named)}.")


def simplifications(net: Net) -> list[str]:
    """What the check of the phases takes from the balanced flow."""
    held = {table: _live(net, table) for table in _FOLLOW_THE_VOLTAGE}
    held["load"] = voltage_dependent_loads(net)
    rated = {
        "impedance": _live(net, "impedance"),
        "switch": net.switch.index[column(net.switch, "in_ka") > 0],
    }
    return [
        f"{table} {first_few(rows)}: {text}"
        for tables, text in (
            (held, "in the check of the phases it has the power of the balanced flow."),
            (rated, "its rating is checked in the balanced flow only."),
        )
        for table, rows in tables.items()
        if len(rows)
    ]


def _with_loads_alone(feeder: Feeder, net: Net, holders_kw: FloatArray) -> Net | None:
    """None if the balanced flow, which gives the other elements' power, has no solution."""
    import pandapower

    net, dependent = copy.deepcopy(net), voltage_dependent_loads(net)
    others = {table: rows for table in _AS_LOADS if len(rows := _live(net, table))}
    if (others or len(dependent)) and readings.solve(feeder, net, holders_kw[None], 0.0) is None:
        return None
    if len(dependent):
        net.load.loc[dependent, ["p_mw", "q_mvar"]] = net.res_load.loc[dependent]
        net.load.loc[dependent, "scaling"] = 1.0
    for table, rows in others.items():
        power = _AS_LOADS[table] * net[f"res_{table}"].loc[rows, ["p_mw", "q_mvar"]].fillna(0)
        pandapower.create_loads(net, net[table].bus[rows], *power.to_numpy(float).T)
    for table in _AS_LOADS:
        net[table] = net[table].iloc[:0]
    for table in _CONNECTED:
        is_delta = net[table]["type"].astype(str).str.strip().str.lower() == "delta"
        net[table]["type"] = np.where(is_delta, "delta", "wye").astype(object)
    return net


def solve_phases(
    feeder: Feeder, fleets: Sequence[Fleet], schedule: pd.DataFrame
) -> tuple[readings.Readings, BoolArray]:
    """The highest and "lowest" phase voltages, the worst phases' loadings, and which converged.

    Raises:
        NotImplementedError: with the reason, if pandapower cannot solve such a net.
    """
    import pandapower

    net, profiles = net_with_profiles(feeder, fleets, schedule)
    _refuse_the_unknown(net)
    tables_of = {"bus": "bus", "lowest": "bus", "line": "line", "trafo": "trafo"}
    found = {key: np.full((len(schedule), len(net[t])), np.nan) for key, t in tables_of.items()}
    solved = np.zeros(len(schedule), bool)
    for period, holders_kw in enumerate(holder_kw(feeder, schedule)):
        set_period(net, profiles, period)
        if (now := _with_loads_alone(feeder, net, holders_kw)) is None:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.runpp_3ph(now, numba=False)
        except pandapower.LoadflowNotConverged:
            continue
        except (KeyError, ValueError, AttributeError, UserWarning, FloatingPointError) as error:
            raise NotImplementedError(
                f"pandapower.runpp_3ph failed ({error}). Give the net its zero-sequence data."
            ) from error
        buses = now.res_bus_3ph.reindex(net.bus.index)
        vm_pu = np.array([column(buses, f"vm_{phase}_pu") for phase in "abc"])
        solved[period] = readings.has_phase_solution(now, feeder.supplied)
        found["bus"][period], found["lowest"][period] = vm_pu.max(axis=0), vm_pu.min(axis=0)
        for table in ("line", "trafo"):
            found[table][period] = readings.worst_phase_percent(now, table)
    return found, solved
