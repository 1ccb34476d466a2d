"""The sources that hold a voltage: the live rows of `ext_grid`, then those of `gen`."""

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray, IntArray
from pymg_problems.network.ratings import column, positive, stated_range
from pymg_problems.parts.feeder.net.survey import Survey, flag

TABLES = ("ext_grid", "gen")


class Holders:
    """Arrays have a value a holder. Those that share a node share their limits."""

    def __init__(
        self, survey: Survey, node_of: IntArray, is_unit: dict[str, BoolArray], has_grid: bool
    ) -> None:
        net, live = survey.net, {table: survey.is_live(table) for table in TABLES}

        def each(ext_grid: object, gen: object) -> np.ndarray:
            pairs = zip((ext_grid, gen), live.values(), strict=True)
            return np.concatenate([np.broadcast_to(v, rows.shape)[rows] for v, rows in pairs])  # type: ignore[call-overload]

        def limits(quantity: str) -> tuple[FloatArray, FloatArray]:
            low, high = map(each, *(stated_range(net[table], quantity) for table in TABLES))
            return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

        self.rows = [(t, row) for t in TABLES for row in np.flatnonzero(live[t]).tolist()]
        self.names = [f"{table} {net[table].index[row]}" for table, row in self.rows]
        self.bus = each(*(survey.positions(net[table].bus) for table in TABLES))
        self.node = node_of[self.bus]
        self.is_slack = each(True, net.gen.slack.to_numpy(bool))
        self.is_unit = each(*(is_unit[table] for table in TABLES))
        self.is_link = self.is_slack & ~self.is_unit & has_grid
        """Whether the site's `Grid` stands there. Any other slack gives only its unit's power."""
        self.may_steer = each(*(flag(net[t], "controllable", t == "gen") for t in TABLES))
        set_kw = 1e3 * column(net.gen, "p_mw", 0) * column(net.gen, "scaling", 1)
        self.set_kw = each(0.0, set_kw) * ~self.is_slack
        self.min_kvar, self.max_kvar = limits("q_mvar")
        rated_kva = 1e3 * positive(column(net.gen, "sn_mva"))
        grid_kva = 1e3 * positive(column(net.ext_grid, "sn_mva"))  # SimBench has this column.
        is_over = live["gen"] & ~net.gen.slack.to_numpy(bool) & (abs(set_kw) > rated_kva)
        survey.remark("gen", is_over, "its p_mw is above its sn_mva, so that rating is left out.")
        self.rated_kva = each(grid_kva, np.where(is_over, np.inf, rated_kva))
        low_kw, high_kw = limits("p_mw")
        self.min_kw = np.maximum(low_kw, -self.rated_kva)
        self.max_kw = np.minimum(high_kw, self.rated_kva)

    def by_node(self, among: BoolArray) -> list[IntArray]:
        """The chosen holders, grouped by their nodes."""
        return [np.flatnonzero(among & (self.node == node)) for node in np.unique(self.node[among])]

    def limited_groups(self) -> list[IntArray]:
        """The holders of each node whose reactive power has a limit."""
        is_rated = np.isfinite(self.rated_kva)
        has_floor, has_cap = (np.isfinite(v) | is_rated for v in (self.min_kvar, self.max_kvar))
        groups = self.by_node(np.ones(len(self.node), bool))
        return [group for group in groups if has_floor[group].all() or has_cap[group].all()]

    def kvar_range(self, power_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At these powers, which have a column a holder."""
        room_kvar = np.sqrt(np.maximum(self.rated_kva**2 - power_kw**2, 0))
        return np.maximum(self.min_kvar, -room_kvar), np.minimum(self.max_kvar, room_kvar)
