"""The grid link's keys."""

from pymg_problems.model.fields import LimitSeries, NonNegativeSeries
from pymg_problems.parts.tariff.fields import Prices


class Grid(Prices):
    """The link to the main grid. On a network it stands at the slack buses."""

    kind = "grid"
    max_import_kw: LimitSeries | None = None
    """By default, the limit of the net's external grids, or no limit."""
    max_export_kw: LimitSeries | None = None
    """By default the same. Zero in both is an outage."""
    co2_kg_per_kwh: NonNegativeSeries = 0.0
    """On imports."""
