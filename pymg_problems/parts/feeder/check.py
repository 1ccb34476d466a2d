"""The independent check of the network, by `pandapower.runpp`."""

from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.network.circuit import BRANCH_TABLES
from pymg_problems.network.ratings import BUS_COLUMNS
from pymg_problems.parts.audit import TOLERANCE, Audit
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.phases import simplifications, solve_phases
from pymg_problems.parts.feeder.readings import Readings
from pymg_problems.parts.feeder.replay import holder_kw, play, source_kvar, sources_of
from pymg_problems.parts.fleet import Fleet


def check(audit: Audit, feeder: Feeder, fleets: Sequence[Fleet]) -> FloatArray:
    """Check the net's limits, and return the power drawn at the slack buses beyond their units'."""
    schedule, report = audit.schedule, audit.report
    found, solved = play(feeder, fleets, schedule, TOLERANCE * audit.scale_kw)
    report._check("power flow has no solution", ~solved, 0, "flows")
    _check_elements(audit, feeder, found, " of a phase" * feeder.has_phases)
    for table in BUS_COLUMNS:
        _check_worst(audit, feeder, table, "angle limit", found[f"{table} angle"], "degrees")
    if feeder.has_phases:
        report.method = report.method.replace("runpp", "runpp_3ph")
        unbalance = np.nan_to_num(found["unbalance_percent"])
        name = f"unbalance limit, worst at bus {feeder.net.bus.index[unbalance.max(0).argmax()]}"
        excess = unbalance.max(axis=1) - feeder.max_unbalance_percent
        audit.share(name, excess, "percentage points", 100)
    elif feeder.is_unbalanced:
        try:
            phases, solved_too = solve_phases(feeder, fleets, schedule)
        except NotImplementedError as reason:
            report.notes.append(f"The phases were not checked: {reason}")
            report.method += ", balanced only, as runpp_3ph cannot take this net"
        else:
            report.method += " and runpp_3ph (the optimisation was balanced)"
            report.notes += simplifications(feeder.net)
            report._check("three-phase power flow has no solution", ~solved_too, 0, "flows")
            _check_elements(audit, feeder, phases, " of a phase")

    if assumption := feeder.assumption_behind(" ".join(report.violations)):
        report.notes.append(assumption)

    for source in sources_of(fleets):
        kvar = source_kvar(source, schedule)
        if source.rated_kva and source._place not in feeder.holders.names:
            kva = np.hypot(audit.kw(source.name), kvar)
            audit.power(f"{source._place} apparent power", kva - source.rated_kva, "kVA")
        if source._kvar_range:
            runs = np.asarray(schedule.get(f"{source.name}_on", 1))
            low, high = (runs * end for end in source._kvar_range)
            audit.power(
                f"{source._place} reactive power", np.maximum(low - kvar, kvar - high), "kvar"
            )
    for group in feeder.forming_groups:
        names = " and ".join(unit._place for unit in group)
        running = schedule[[f"{unit.name}_on" for unit in group]].to_numpy().any(axis=1)
        report._check(f"nothing forms the grid, with {names} off", ~running, 0, "parts")
    return _check_holders(audit, feeder, found, solved)


def _check_worst(
    audit: Audit, feeder: Feeder, table: str, limit: str, excess: FloatArray, unit: str
) -> None:
    excess = np.fmax(excess, 0)  # Unsupplied elements have no result.
    if excess.size:
        worst = feeder.net[table].index[excess.max(axis=0).argmax()]
        whole = 1 if unit == "pu" else 100
        audit.share(f"{limit}, worst at {table} {worst}", excess.max(axis=1), unit, whole)


def _check_elements(audit: Audit, feeder: Feeder, found: Readings, of: str) -> None:
    below = feeder.vm_min_pu - found.get("lowest", found["bus"])
    _check_worst(audit, feeder, "bus", f"lower voltage limit{of}", below, "pu")
    above = found.get("highest", found["bus"]) - feeder.vm_max_pu
    _check_worst(audit, feeder, "bus", f"upper voltage limit{of}", above, "pu")
    for table in (table for table in BRANCH_TABLES if table in found):
        overload = found[table] - feeder.max_loading_percent[table]
        _check_worst(audit, feeder, table, f"loading limit{of}", overload, "percentage points")


def _check_holders(audit: Audit, feeder: Feeder, found: Readings, solved: np.ndarray) -> FloatArray:
    holders, planned_kw = feeder.holders, holder_kw(feeder, audit.schedule)
    rest_kw = np.where(solved[:, None], found["kw"] - planned_kw, 0.0)
    slacks = holders.by_node(holders.is_slack)

    def check_range(
        group: np.ndarray, what: str, value: FloatArray, ends: tuple, unit: str
    ) -> None:
        low, high, given = (np.sum(part[..., group], axis=-1) for part in (*ends, value))
        names = " and ".join(holders.names[holder] for holder in group)
        audit.power(
            f"{names} {what}", np.where(solved, np.maximum(low - given, given - high), 0), unit
        )

    ends_kw = tuple(np.where(holders.is_link, end, 0.0) for end in (holders.min_kw, holders.max_kw))
    for group in slacks:
        if holders.is_link[group].any():
            check_range(group, "power", rest_kw, ends_kw, "kW")
        elif len(slacks) > 1:
            check_range(group, "does not balance its part of the net", rest_kw, ends_kw, "kW")
    # An error in the active power must not count again, and far more, at the edge of a rating.
    power_kw = abs(np.where(holders.is_link, found["kw"], planned_kw))
    room_kvar = np.sqrt(
        np.fmax((holders.rated_kva + TOLERANCE * audit.scale_kw) ** 2 - power_kw**2, 0)
    )
    ends_kvar = np.maximum(holders.min_kvar, -room_kvar), np.minimum(holders.max_kvar, room_kvar)
    for group in holders.by_node(np.ones(len(holders.node), bool)):
        check_range(group, "reactive power", found["kvar"], ends_kvar, "kvar")
    return rest_kw[:, holders.is_slack].sum(axis=1)
