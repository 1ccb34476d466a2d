"""A schedule written into its pandapower net, as ordinary elements with a value a period."""

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.model.component import Source
from pymg_problems.network.circuit import BRANCH_TABLES, Net
from pymg_problems.network.ratings import BUS_COLUMNS
from pymg_problems.parts.feeder import copies, readings
from pymg_problems.parts.feeder.feeder import Feeder
from pymg_problems.parts.feeder.net.units import NetUnit
from pymg_problems.parts.feeder.three_phase.replay import onto_phases, play_phases
from pymg_problems.parts.fleet import Fleet, Profile
from pymg_problems.parts.schedules import column_kw


def sources_of(fleets: Sequence[Fleet]) -> list[Source]:
    parts = (part for fleet in fleets for part in fleet.parts)
    return [part for part in parts if isinstance(part, Source)]


def source_kvar(source: Source, schedule: pd.DataFrame) -> FloatArray:
    if source._kvar_range:
        return schedule[f"{source.name}_kvar"].to_numpy(float)
    return source._kvar_per_kw * column_kw(schedule, source.name)


def holder_kw(feeder: Feeder, schedule: pd.DataFrame) -> FloatArray:
    """(periods, holders): the power that the net or the schedule sets."""
    names = {unit._place: unit.name for unit in feeder.units}
    found = np.tile(feeder.holders.set_kw, (len(schedule), 1))
    for holder in np.flatnonzero(feeder.holders.is_unit):
        found[:, holder] = column_kw(schedule, names[feeder.holders.names[holder]])
    return found


def _own_profiles(feeder: Feeder, net: Net) -> list[Profile]:
    powers, profiles = feeder.powers, []
    for table, scale in powers.scales.items():
        profiles += [
            Profile(table, "scaling", index, scaling * scale)
            for row, (index, scaling) in enumerate(net[table].scaling.items())
            if (scale != 1).any() and (table, row) not in powers.own_kva
        ]
    for (table, row), power_kva in powers.own_kva.items():
        index = net[table].index[row]
        net[table].at[index, "scaling"] = 1.0
        profiles.append(Profile(table, "p_mw", index, power_kva.real / 1e3))
        profiles.append(Profile(table, "q_mvar", index, power_kva.imag / 1e3))
    return profiles


def net_with_profiles(
    feeder: Feeder, fleets: Sequence[Fleet], schedule: pd.DataFrame
) -> tuple[Net, list[Profile]]:
    """A copy of the net with an element for each component, and what changes each period."""
    net = copy.deepcopy(feeder.net)
    cells = {profile[:3]: profile.values for profile in _own_profiles(feeder, net)}
    added = {}
    for fleet in reversed(fleets):
        for table, column, index, values in fleet.add_to_net(net, feeder.bus_of, schedule):
            cells[table, column, index] = values
            added[net[table].name[index]] = table, index

    for source in sources_of(fleets):
        table, index = added[source.name]
        if isinstance(source, NetUnit):  # Its power goes back into its own row.
            net[table] = net[table].drop(index)
            del cells[table, "p_mw", index]
            table, index = source.table, source.element
        elif table == "sgen":  # Or `runpp_3ph` would skip it.
            net.sgen.at[index, "type"] = "wye"
        sign = -1e-3 if table in ("load", "storage") else 1e-3
        if table != "ext_grid":
            cells[table, "p_mw", index] = sign * column_kw(schedule, source.name)
        if source._kvar_range or source._kvar_per_kw:
            cells[table, "q_mvar", index] = sign * source_kvar(source, schedule)

    controls = schedule[feeder.control_bounds()[0]].to_numpy(float)
    setpoints, _, taps, steps = feeder.split_controls(controls)
    for values, sources in zip(setpoints.T, feeder.voltage_groups.values(), strict=True):
        cells |= {(table, "vm_pu", net[table].index[row]): values for table, row in sources}
    positions = taps if feeder.whole_taps else feeder.taps.position(taps)
    net.trafo["tap_pos"] = net.trafo.tap_pos.astype(float)
    for values, row in zip(positions.T, feeder.taps.row, strict=True):
        cells["trafo", "tap_pos", net.trafo.index[row]] = values
    net.shunt["step"] = net.shunt.step.astype(float)
    for values, index in zip(steps.T, net.shunt.index[feeder.shunts.row], strict=True):
        cells["shunt", "step", index] = values
    if feeder.has_phases:
        onto_phases(net, cells, [part for fleet in fleets for part in fleet.parts], added)
    return net, [Profile(*cell, values) for cell, values in cells.items()]


def enforce_reactive_limits(feeder: Feeder, net: Net, schedule: pd.DataFrame) -> list[Profile]:
    """Make a plain `runpp` hold the gens within their limits, as the dispatch does."""
    holders, profiles = feeder.holders, []
    ends = np.clip(holders.kvar_range(holder_kw(feeder, schedule)), -1e9, 1e9) / 1e3
    for group in holders.limited_groups():
        for holder in () if holders.is_slack[group].any() else group:
            index, (low, high) = net.gen.index[holders.rows[holder][1]], ends[..., holder]
            profiles += [
                Profile("gen", "min_q_mvar", index, low),
                Profile("gen", "max_q_mvar", index, high),
            ]
            net.user_pf_options["enforce_q_lims"] = True
    return profiles


def play(
    feeder: Feeder, fleets: Sequence[Fleet], schedule: pd.DataFrame, slack_kvar: float
) -> tuple[readings.Readings, BoolArray]:
    """pandapower's readings with a row a period, and which periods have a solution."""
    net, profiles = net_with_profiles(feeder, fleets, schedule)
    sizes = {table: len(net[table]) for table in ("bus", *BRANCH_TABLES)}
    sizes |= {f"{table} angle": len(net[table]) for table in BUS_COLUMNS}
    sizes |= dict.fromkeys(("kw", "kvar"), len(feeder.holders.names))
    found = {key: np.full((len(schedule), size), np.nan) for key, size in sizes.items()}
    solved = np.zeros(len(schedule), bool)
    power_kw, most = holder_kw(feeder, schedule), copies.most_copies(net)

    def solve(played: Net, periods: IntArray) -> None:
        rows = readings.solve(feeder, played, power_kw[periods], slack_kvar)
        for key, values in (rows or {}).items():
            found[key][periods], solved[periods] = values, True

    for periods in np.array_split(np.arange(len(schedule)), -(-len(schedule) // most)):
        if len(periods) > 1:
            solve(copies.side_by_side(net, profiles, periods), periods)
    for period in np.flatnonzero(~solved):  # One with no solution fails all that share its call.
        set_period(net, profiles, int(period))
        solve(net, np.array([period]))
    if feeder.has_phases:  # The balanced flow is left with only the switches' loadings.
        of_phases, solved = play_phases(feeder, net, profiles, len(schedule))
        found |= of_phases
    return found, solved


def flow_table(
    feeder: Feeder, fleets: Sequence[Fleet], schedule: pd.DataFrame, slack_kvar: float
) -> pd.DataFrame:
    """Each bus's voltage, each branch's loading and each source's reactive power."""
    net, (found, _) = feeder.net, play(feeder, fleets, schedule, slack_kvar)
    columns = readings.by_name(feeder, found)
    for index, values in zip(net.switch.index, found["switch"].T, strict=True):
        if np.isfinite(values).any():
            columns[f"switch_{index}_loading_percent"] = values
    for source in sources_of(fleets):
        columns[f"{source.name}_kvar"] = source_kvar(source, schedule)
    for table, sign in (("sgen", 1), ("storage", -1)):
        set_kva, scale = feeder.powers.rows_kva(table), feeder.powers.scales.get(table, 1.0)
        for row, index in enumerate(net[table].index):
            kvar = sign * np.imag(feeder.powers.own_kva.get((table, row), set_kva[row] * scale))
            columns[f"{table}_{index}_kvar"] = columns.get(f"{table}_{index}_kvar", 0.0) + kvar
    for holder, name in enumerate(feeder.holders.names):
        for unit in ("kw", "kvar"):
            columns[f"{name.replace(' ', '_')}_{unit}"] = found[unit][:, holder]
    return pd.DataFrame(columns, index=schedule.index)


def set_period(net: Net, profiles: list[Profile], period: int) -> None:
    for table, column, index, values in profiles:
        net[table].at[index, column] = values[period]


def add_controllers(net: Net, profiles: list[Profile]) -> None:
    """Make `pandapower.timeseries.run_timeseries` play the profiles."""
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    groups: dict[tuple[str, str], dict[int, FloatArray]] = {}
    for table, column, index, values in profiles:
        groups.setdefault((table, column), {})[index] = values
    for (table, column), series in groups.items():
        source, indices = DFData(pd.DataFrame(series)), list(series)
        ConstControl(
            net, table, column, indices, profile_name=indices, data_source=source, recycle=False
        )
