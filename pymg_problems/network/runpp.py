"""The slow backend: one `pandapower.runpp` a case, for nets that the kernel cannot model."""

import copy
import warnings
from functools import partial

import numpy as np

from pymg_problems.core.arrays import BoolArray, FloatArray
from pymg_problems.network.circuit import Net, check_is_net, tapped_ends
from pymg_problems.network.result import FlowResult

_COLUMNS = {
    "vm_pu": ("bus", "vm_pu"),
    "va_degree": ("bus", "va_degree"),
    "line_loading_percent": ("line", "loading_percent"),
    "trafo_loading_percent": ("trafo", "loading_percent"),
    "trafo3w_loading_percent": ("trafo3w", "loading_percent"),
    "slack_p_mw": ("ext_grid", "p_mw"),
    "slack_q_mvar": ("ext_grid", "q_mvar"),
    "gen_p_mw": ("gen", "p_mw"),
    "gen_q_mvar": ("gen", "q_mvar"),
}


def run_pandapower(net: Net, **options: float) -> bool:
    """Solve `net` in place, and say whether it converged."""
    import pandapower

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A diverging case warns of singular matrices.
        try:
            # pandapower's own kernels are not cached: compiling them outlasts hundreds of flows.
            pandapower.runpp(net, numba=False, lightsim2grid=False, max_iteration=30, **options)
        except pandapower.LoadflowNotConverged:
            return False
    return True


def series_losses_mw(net: Net) -> float:
    tables = ("line", "trafo", "trafo3w", "impedance", "dcline")
    return float(sum(net[f"res_{table}"].pl_mw.sum() for table in tables))


class PandapowerNet:
    def __init__(self, net: Net) -> None:
        check_is_net(net)
        self._net = copy.deepcopy(net)

    def solve(
        self,
        p_mw: FloatArray,
        q_mvar: FloatArray,
        ext_grid_vm_pu: FloatArray,
        gen_vm_pu: FloatArray,
        trafo_ratio: FloatArray,
        line_in_service: BoolArray | None = None,
    ) -> FlowResult:
        """An argument with no columns keeps the net's own values."""
        import pandapower

        net, rated = copy.deepcopy(self._net), self._net.trafo
        extra = pandapower.create_sgens(net, net.bus.index, p_mw=0.0)
        on_lv = tapped_ends(net) == 1
        n_cases = len(p_mw)
        converged, losses_mw = np.zeros(n_cases, dtype=bool), np.full(n_cases, np.nan)
        out = {
            name: np.full((n_cases, len(net[table])), np.nan)
            for name, (table, _) in _COLUMNS.items()
        }
        settings = [
            ("sgen", extra, "p_mw", p_mw),
            ("sgen", extra, "q_mvar", q_mvar),
            ("ext_grid", net.ext_grid.index, "vm_pu", ext_grid_vm_pu),
            ("gen", net.gen.index, "vm_pu", gen_vm_pu),
        ]
        if trafo_ratio.shape[1]:
            hv_kv = rated.vn_hv_kv.to_numpy() * np.where(on_lv, 1, trafo_ratio)
            lv_kv = rated.vn_lv_kv.to_numpy() / np.where(on_lv, trafo_ratio, 1)
            settings += [("trafo", rated.index, "vn_hv_kv", hv_kv)]
            settings += [("trafo", rated.index, "vn_lv_kv", lv_kv)]
        for case in range(n_cases):
            for table, rows, column, values in settings:
                if values.shape[1]:
                    net[table].loc[rows, column] = values[case]
            if line_in_service is not None:
                net.line["in_service"] = line_in_service[case]
            if not run_pandapower(net):
                continue
            converged[case], losses_mw[case] = True, series_losses_mw(net)
            if trafo_ratio.shape[1] and net.user_pf_options.get("trafo_loading") != "power":
                # Loading is against the nameplate, not the winding voltages that set the ratio.
                flows = net.res_trafo
                mva = np.maximum(flows.i_hv_ka * rated.vn_hv_kv, flows.i_lv_ka * rated.vn_lv_kv)
                rated_mva = rated.sn_mva * rated.parallel * rated.df
                flows["loading_percent"] = 100 * np.sqrt(3) * mva / rated_mva
            for name, (table, column) in _COLUMNS.items():
                out[name][case] = net[f"res_{table}"][column].reindex(net[table].index)
        angles = partial(np.asarray, out.pop("va_degree"))
        return FlowResult(converged=converged, losses_mw=losses_mw, _angles=angles, **out)
