"""`PowerFlow`: many AC power flows on one pandapower net."""

import copy
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.core.errors import InputError, suggest
from pymg_problems.network.circuit import Net, check_is_net
from pymg_problems.network.compiled import CompiledNet
from pymg_problems.network.result import FlowResult
from pymg_problems.network.runpp import PandapowerNet
from pymg_problems.network.topology.switched import SwitchedNet

_BACKENDS: dict[str, type[CompiledNet | PandapowerNet]] = {
    "numba": CompiledNet,
    "pandapower": PandapowerNet,
}


class PowerFlow:
    """Compile a pandapower net once, then solve thousands of cases a call.

    The net is never changed, and later changes to it are not seen. An element that the default
    backend cannot model is refused by name; `backend="pandapower"` runs any net through `runpp`.

    With `enforce_q_lims`, a generator that reaches a reactive limit stays there and lets its
    voltage go, as in `runpp`. By default the net's `user_pf_options` decide.
    """

    def __init__(
        self,
        net: Net,
        backend: Literal["numba", "pandapower"] = "numba",
        *,
        enforce_q_lims: bool | None = None,
    ) -> None:
        if backend not in _BACKENDS:
            raise InputError(f'There is no backend "{backend}". {suggest(backend, _BACKENDS)}')
        check_is_net(net)
        self._net = net = copy.deepcopy(net)
        if enforce_q_lims is not None:
            net.user_pf_options["enforce_q_lims"] = bool(enforce_q_lims)
        self._solver = _BACKENDS[backend](net)
        self._rows = {t: net[t].index for t in ("bus", "ext_grid", "gen", "trafo", "line")}

    @cached_property
    def _switched(self) -> SwitchedNet | PandapowerNet:
        return self._solver if isinstance(self._solver, PandapowerNet) else SwitchedNet(self._net)

    def solve(
        self,
        p_mw: ArrayLike | None = None,
        q_mvar: ArrayLike | None = None,
        *,
        gen_vm_pu: ArrayLike | None = None,
        ext_grid_vm_pu: ArrayLike | None = None,
        trafo_ratio: ArrayLike | None = None,
        line_in_service: ArrayLike | None = None,
    ) -> FlowResult:
        """Solve one case for each row of the arguments. A single row serves every case.

        Args:
            p_mw, q_mvar: injections on top of the net's own, a column for each row of `net.bus`.
                Generation is positive.
            gen_vm_pu, ext_grid_vm_pu: voltage setpoints, a column for each row of that table.
            trafo_ratio: a factor on the hv/lv turns ratio of each row of `net.trafo`, at its
                present tap position. It acts on the winding that holds the tap changer.
            line_in_service: true or false for each row of `net.line`, in place of its
                `in_service`. Switches stay as they are. A part that is cut off is unsupplied.
        """
        tables: dict[str, Any] = {
            "p_mw": self._checked("p_mw", p_mw, "bus"),
            "q_mvar": self._checked("q_mvar", q_mvar, "bus"),
            "ext_grid_vm_pu": self._checked("ext_grid_vm_pu", ext_grid_vm_pu, "ext_grid"),
            "gen_vm_pu": self._checked("gen_vm_pu", gen_vm_pu, "gen"),
            "trafo_ratio": self._checked("trafo_ratio", trafo_ratio, "trafo"),
        }
        if line_in_service is not None:
            tables["line_in_service"] = self._checked_lines(line_in_service)
        counts = {name: len(values) for name, values in tables.items() if len(values) != 1}
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
            raise InputError(f"The arguments differ in their number of cases: {listed}.")
        n_cases = next(iter(counts.values()), 1)
        for name, values in tables.items():
            if name not in counts:
                values = np.repeat(values, n_cases, axis=0)
            tables[name] = np.require(values, requirements=["C", "W"])
        return (self._solver if line_in_service is None else self._switched).solve(**tables)

    def _in_columns(self, name: str, values: ArrayLike, table: str, dtype: Any) -> np.ndarray:
        rows = self._rows[table]
        array = np.atleast_2d(np.asarray(_in_order_of(rows, values), dtype=dtype))
        if array.ndim != 2 or array.shape[1] != len(rows):
            raise InputError(
                f"{name} has shape {np.shape(values)}, but it needs "
                f"(cases, {len(rows)}): a column for each row of net.{table}."
            )
        return array

    def _checked_lines(self, values: ArrayLike) -> BoolArray:
        array = self._in_columns("line_in_service", values, "line", None)
        if array.dtype != bool and not (is_valid := (array == 0) | (array == 1)).all():
            case, column = np.argwhere(~is_valid)[0]
            raise InputError(
                f"line_in_service[{case}, {column}] is {array.item(case, column)!r}, but it must "
                "be True or False, or 1 or 0."
            )
        return array.astype(bool, copy=False)

    def _checked(self, name: str, values: ArrayLike | None, table: str) -> FloatArray:
        if values is None:
            return np.empty((1, 0))
        array = self._in_columns(name, values, table, float)
        if table != "bus" and (array <= 0).any():
            case, column = np.argwhere(array <= 0)[0]
            raise InputError(
                f"{name}[{case}, {column}] is {array[case, column]:g}, but it must be positive, "
                "and is usually near 1."
            )
        return array


def _in_order_of(rows: pd.Index, values: ArrayLike) -> ArrayLike:
    """Sort pandas data whose labels are those rows. pandas' default labels are only positions."""
    if isinstance(values, pd.Series | pd.DataFrame):
        labels = values.axes[-1]
        is_default = isinstance(labels, pd.RangeIndex) and labels.step == 1
        if not is_default and len(labels) == len(rows) and set(labels) == set(rows):
            return values[rows]
    return values
