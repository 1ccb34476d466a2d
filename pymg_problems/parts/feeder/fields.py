"""The network's keys."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from pymg_problems.model.fields import Checked, Number, Positive, Series

_PROFILED = ("load", "sgen", "storage")


def _by_column(table: Any) -> Any:
    """A DataFrame as a series for each of its columns."""
    if isinstance(table, pd.DataFrame | Mapping):
        return {getattr(key, "item", lambda key=key: key)(): table[key] for key in table}
    return table


def _by_cell(profiles: Any) -> Any:
    if not isinstance(profiles, Mapping):
        return profiles
    cells = {}
    for key, table in profiles.items():
        if isinstance(key, tuple) and len(key) == 3:
            cells[key] = table
        elif not (isinstance(key, tuple) and isinstance(table, pd.DataFrame | Mapping)):
            raise ValueError(
                f'has the key {key!r}. Give a DataFrame for keys like ("load", "p_mw").'
            )
        else:
            cells |= {(*key, element): values for element, values in _by_column(table).items()}
    for table, column, _ in cells:
        if table not in _PROFILED or column not in ("p_mw", "q_mvar"):
            raise ValueError(
                f"has values for {column} of {table}, but only p_mw and q_mvar of "
                f"{', '.join(_PROFILED)} can vary. Remove them."
            )
    return cells


Factors = Annotated[dict[int | str, Series], BeforeValidator(_by_column)]
Profiles = Annotated[dict[tuple[str, str, int | str], Series], BeforeValidator(_by_cell)]


class Network(Checked):
    """A pandapower net, whose loads, static generators, storage and limits all count."""

    kind = "network"
    net: Any = Field(repr=False)
    load_scale: Series = 1.0
    """A factor on the net's own loads."""
    sgen_scale: Series = 1.0
    load_profiles: Factors | None = Field(None, repr=False)
    """A factor of its own in place of `load_scale`, by a load's index or name."""
    sgen_profiles: Factors | None = Field(None, repr=False)
    profiles: Profiles | None = Field(None, repr=False)
    """Values in the net's units, as SimBench gives them: {("load", "p_mw"): DataFrame, ...}."""
    controllable: bool = False
    """Whether to dispatch the net's controllable elements, at its `poly_cost` and `pwl_cost`."""
    vm_min_pu: Annotated[Number, Field(gt=0, lt=2)] | None = None
    """By default each bus's own limit, or 0.9 where it has none."""
    vm_max_pu: Annotated[Number, Field(gt=0, lt=2)] | None = None
    """By default each bus's own limit, or 1.1."""
    max_loading_percent: Positive | None = None
    """By default each branch's own limit, or 100."""
    control_voltages: bool = False
    """Whether the setpoints of generators and external grids are decisions."""
    taps: Literal["fixed", "continuous", "steps"] = "fixed"
    shunts: Literal["fixed", "steps"] = "fixed"
    """With `"steps"`, each shunt's `step` is a decision, from 0 to its `max_step`."""
    phases: Literal[1, 3] = 1
    """With 3, a component may stand on one `phase`, and the limits hold on each."""
    max_unbalance_percent: Positive = 2.0
    """With `phases = 3`: a bus's negative-sequence voltage over its positive-sequence one."""
    readings: bool = False
    """Whether the schedule, and so your own functions, have a column for each bus's voltage and
    each branch's loading."""
    backend: Literal["numba", "pandapower"] = "numba"

    def _mistakes(self) -> Iterator[str]:
        if type(self.net).__name__ != "pandapowerNet":
            yield f"net is a {type(self.net).__name__}, but it must be a pandapower net."
        if (self.vm_min_pu or 0) >= (self.vm_max_pu or 2):
            yield "vm_min_pu must be below vm_max_pu. Swap them."
        if self.phases == 1 and self.max_unbalance_percent != 2:
            yield "max_unbalance_percent is set, but the net is solved as balanced. Set phases = 3."
        if self.phases == 3 and self.taps == "continuous":
            yield 'with phases = 3, taps move in whole steps. Set taps to "steps".'
        if self.phases == 3 and self.backend != "numba":
            yield "with phases = 3, power-grid-model solves the flows. Remove backend."
        if self.max_loading_percent is not None and self.max_loading_percent <= 2:
            yield (
                f"max_loading_percent is {self.max_loading_percent:g}, but it is a percentage. "
                f"Did you mean {100 * self.max_loading_percent:g}?"
            )
