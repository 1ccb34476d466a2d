"""What loads a branch fully: a current or an apparent power, at each of its ends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray

MVA_LIMIT = "max_s_mva"
"""A column of ours in `line` and `trafo`. In a dispatch it takes the current rating's place."""
ANGLE_LIMITS = ("min_angle_degree", "max_angle_degree")
"""Columns of ours: the voltage angle at the from or hv bus less that at the other bus."""
MVAR_PER_MW = "q_mvar_per_mw"
"""A column of ours in `gen` and `sgen`: the power factor that a dispatch keeps."""
NO_LIMIT = 1e8
"""In MW, Mvar or MVA, a limit from here on is none. pandapower writes 1e9."""
BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}


class Rating(NamedTuple):
    """Arrays of shape (branches, 2), infinite where there is no rating."""

    ka: FloatArray
    mva: FloatArray


def column(table: pd.DataFrame, name: str, default: Any = np.nan) -> FloatArray:
    """A column's numbers, with `default` wherever the net states none."""
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.nan
    return np.where(np.isnan(values), default, values) + np.zeros(len(table))


def positive(values: Any) -> FloatArray:
    """A rating of zero, or none, is no limit."""
    values = np.asarray(values, dtype=float)
    return np.where(values > 0, values, np.inf)


def stated_range(rows: pd.DataFrame, quantity: str) -> tuple[FloatArray, FloatArray]:
    """The least and most of "p_mw" or "q_mvar", in kW or kvar. NaN where there is no limit."""
    low, high = (column(rows, f"{side}_{quantity}") for side in ("min", "max"))
    return (
        1e3 * np.where(abs(low) < NO_LIMIT, low, np.nan),
        1e3 * np.where(abs(high) < NO_LIMIT, high, np.nan),
    )


def _transformer_rating(net: Any, table: str) -> Rating:
    rows = net[table]
    if table == "trafo":
        mva = np.outer(rows.sn_mva * rows.df * rows.parallel, [1.0, 1.0])
        kv = rows[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float)
    else:
        star = np.full(len(rows), np.nan)
        mva, kv = (
            np.column_stack([np.concatenate([hv, star, star]), np.concatenate([star, mv, lv])])
            for hv, mv, lv in (
                [column(rows, name.format(side)) for side in ("hv", "mv", "lv")]
                for name in ("sn_{}_mva", "vn_{}_kv")
            )
        )
    none = np.full(mva.shape, np.inf)
    if net.get("user_pf_options", {}).get("trafo_loading") == "power":
        return Rating(none, positive(mva))
    return Rating(positive(mva / kv / np.sqrt(3)), none)


def rating(net: Any, table: str, with_mva_limits: bool) -> Rating:
    """For trafo3w, all hv windings, then mv, then lv."""
    rows = net[table]

    def at_both_ends(values: Any) -> FloatArray:
        return np.outer(positive(values), [1.0, 1.0])

    none = at_both_ends(np.zeros(len(rows)))
    if table == "line":
        found = Rating(at_both_ends(rows.max_i_ka * rows.df * rows.parallel), none)
    elif table == "impedance":
        found = Rating(none, at_both_ends(rows.sn_mva))
    elif table == "switch":
        found = Rating(at_both_ends(column(rows, "in_ka")), none)
    else:
        found = _transformer_rating(net, table)
    if with_mva_limits and table in BUS_COLUMNS:
        stated = column(rows, MVA_LIMIT)
        is_stated = ~np.isnan(stated)[:, None]
        mva = np.where(is_stated, at_both_ends(stated), found.mva)
        return Rating(np.where(is_stated, np.inf, found.ka), mva)
    return found


def switch_rating_ka(net: Any, table: str) -> FloatArray:
    """(branches, 2): the weakest closed switch at each end of a table's branches."""
    rows, kind = net[table], {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(table)
    sides = BUS_COLUMNS.get(table, ("hv_bus", "mv_bus", "lv_bus"))
    found = np.full((len(rows) * (3 if table == "trafo3w" else 1), 2), np.inf)
    rated_ka = positive(column(net.switch, "in_ka"))
    counts = (net.switch.et == kind).to_numpy() & net.switch.closed.to_numpy(bool)
    for at in np.flatnonzero(counts & np.isfinite(rated_ka)):
        row = rows.index.get_loc(net.switch.element.iloc[at])
        side = [rows[name].iloc[row] for name in sides].index(net.switch.bus.iloc[at])
        place = (side * len(rows) + row, min(side, 1)) if table == "trafo3w" else (row, side)
        found[place] = min(found[place], rated_ka[at])
    return found


def angle_limits_rad(net: Any, table: str) -> FloatArray:
    """(rows, 2), NaN where there is none. A limit of a right angle or more is none."""
    degrees = np.column_stack([column(net[table], name) for name in ANGLE_LIMITS])
    return np.radians(np.where(abs(degrees) < 90, degrees, np.nan))
