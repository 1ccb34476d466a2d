"""The values that the first release digested for a study's fingerprint, in its order.

Folders from that release hold no other digest, so this list must never change.
"""

from typing import Any

import numpy as np

from pymg_problems.dispatch.site import Site
from pymg_problems.parts.feeder.flows import Flows


def _steady(rows: np.ndarray) -> Any:
    """That release had one value for all periods."""
    if (rows != rows[0]).any():
        return rows
    return rows[0] if rows.ndim > 1 else float(rows[0])


def first_release_data(site: Site, flows: Flows | None) -> list[Any]:
    units, feeder = site.units, site.feeder
    stores, generators, grid = units.stores, units.generators, units.grid
    priced = (stores, generators, units.renewables, units.shedding)
    values = [
        *(generators.first, units.renewables.first, units.shedding.first, units.swing),
        *(units.step_hours, units.surplus_rule.applies, units.lower_kw, units.upper_kw),
        np.concatenate([arrays.cost_per_kwh for arrays in priced]),
        *(units.demand_kw, units.fixed_cost, grid.buy_price, grid.sell_price, grid.co2_kg_per_kwh),
        *(_steady(grid.max_import_kw), _steady(grid.max_export_kw)),
        *(stores.soc_gain_per_kw, stores.soc_drop_per_kw, stores.soc_initial),
        *(_steady(site.stores.standing.soc_min), _steady(stores.soc_max)),
        *(stores.soc_min[-1], stores.wear_curve),
        *(generators.min_kw, generators.ramp_up_kw, generators.ramp_down_kw, generators.initial_kw),
        *(generators.can_stop, generators.cost_per_kw2h, generators.cost_per_hour),
        *(generators.start_cost, generators.co2_kg_per_kwh),
    ]
    if feeder is None or flows is None:
        return [values, None, None]
    loading = [feeder.max_loading_percent[table] for table in ("line", "trafo", "trafo3w")]
    return [values, [flows.fixed_kva, feeder.vm_min_pu, feeder.vm_max_pu], loading]
