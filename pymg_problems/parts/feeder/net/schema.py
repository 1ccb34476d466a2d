"""What a dispatch makes of each table and column of a pandapower net.

A test walks pandapower's own schema, and fails on a table or a column that is not listed here.
"""

import numpy as np
import pandas as pd

from pymg_problems.network.circuit import UNREAD
from pymg_problems.network.ratings import ANGLE_LIMITS, MVA_LIMIT, MVAR_PER_MW, column, stated_range
from pymg_problems.parts.feeder.net.adoption import SELF_DISCHARGE
from pymg_problems.parts.feeder.net.survey import Survey, flag

_LIMITS = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_POWER = "bus p_mw q_mvar scaling"
_PHASES = "bus scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_TAP = "side neutral min max step_percent step_degree pos changer_type"
_OURS = " ".join([MVA_LIMIT, *ANGLE_LIMITS])
_WINDINGS = (
    "pfe_kw i0_percent max_loading_percent tap_dependency_table id_characteristic_table "
    "vector_group " + " ".join(f"tap_{key}" for key in _TAP.split())
)

MODELLED = {
    "bus": "vn_kv min_vm_pu max_vm_pu",
    "load": f"{_POWER} {_LIMITS}",
    "sgen": f"{_POWER} {_LIMITS} sn_mva {MVAR_PER_MW}",
    "gen": f"bus p_mw vm_pu scaling slack sn_mva min_vm_pu max_vm_pu {_LIMITS} {MVAR_PER_MW}",
    "ext_grid": f"bus vm_pu va_degree {_LIMITS} s_sc_max_mva rx_max r0x0_max x0x_max",
    "storage": f"{_POWER} {_LIMITS} sn_mva soc_percent min_e_mwh max_e_mwh efficiency_percent "
    + SELF_DISCHARGE,
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "shunt": "bus p_mw q_mvar vn_kv step max_step step_dependency_table id_characteristic_table",
    "ward": "bus ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "bus ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu",
    "switch": "bus element et closed z_ohm in_ka",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka "
    "df parallel max_loading_percent r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km "
    f"alpha temperature_degree_celsius {_OURS}",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent shift_degree parallel "
    "df vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial leakage_resistance_ratio_hv "
    f"leakage_reactance_ratio_hv {_WINDINGS} {_OURS} "
    + " ".join(f"tap2_{key}" for key in _TAP.split()),
    "trafo3w": f"shift_mv_degree shift_lv_degree tap_at_star_point {_WINDINGS} "
    + " ".join(
        f"{side}_bus sn_{side}_mva vn_{side}_kv vk_{side}_percent vkr_{side}_percent"
        for side in ("hv", "mv", "lv")
    ),
    "impedance": "from_bus to_bus sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu "
    "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    "poly_cost": "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
    "pwl_cost": "element et power_type points",
}
"""Besides `in_service`."""

_CURVE = "reactive_capability_curve id_q_capability_characteristic curve_style"
NAMED = {
    "load": "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
    "sgen": _CURVE,
    "gen": _CURVE,
    "asymmetric_sgen": "sn_mva sn_a_mva sn_b_mva sn_c_mva",
    "poly_cost": "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2 redispatch_up_eur_per_mw "
    "redispatch_down_eur_per_mw",
}
"""Refused, or named in a warning, wherever they would change the answer."""

LABELS = "name type zone geo std_type in_service"
NO_BEARING = {
    "load": "sn_mva",
    "asymmetric_load": "sn_mva sn_a_mva sn_b_mva sn_c_mva",
    "asymmetric_sgen": "current_source",
    "sgen": "k rx current_source generator_type lrc_pu max_ik_ka kappa",
    "gen": "vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent slack_weight",
    "ext_grid": "s_sc_min_mva rx_min slack_weight",
    "motor": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    "xward": "slack_weight",
    "line": "endtemp_degree tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m "
    "air_temperature_degree_celsius reference_temperature_degree_celsius solar_absorptivity "
    "solar_radiation_w_per_sq_m emissivity r_theta_kelvin_per_mw mc_joule_per_m_k",
    "trafo": "oltc power_station_unit xn_ohm pt_percent",
    "trafo3w": "vkr0_x vk0_x",
}
"""Nameplates, short-circuit data, and what only the refused power flow options read."""

ONLY_RUNPP = [
    "svc",
    "ssc",
    "tcsc",
    "dcline",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "bus_dc",
    "line_dc",
    "load_dc",
    "source_dc",
]
"""The fast backend refuses these tables. With the other, their own limits are not checked."""
OTHER_TABLES = {"controller": "named", "measurement": "no bearing", "group": "no bearing"}

_FED = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "ward")


def is_unbalanced(survey: Survey) -> bool:
    for table in ("asymmetric_load", "asymmetric_sgen"):
        rows = survey.net[table][survey.is_live(table)]
        for name in ("p_{}_mw", "q_{}_mvar"):
            if np.ptp([column(rows, name.format(phase), 0) for phase in "abc"], axis=0).any():
                return True
    return False


def remark_on_the_unmodelled(survey: Survey, has_profiles: bool, has_phases: bool) -> None:
    net, remark = survey.net, survey.remark
    for table in (*_FED, "xward"):
        is_cut_off = net[table].in_service.to_numpy(bool) & ~survey.is_live(table)
        remark(table, is_cut_off, "it is unsupplied, with no path to a slack bus, and is left out.")
    for table in ("gen", "sgen"):
        has_curve = flag(net[table], "reactive_capability_curve", False) & survey.is_live(table)
        remark(
            table, has_curve, "its capability curve is left out. Give min_q_mvar and max_q_mvar."
        )
    rows = net.asymmetric_sgen
    is_rated = np.any([column(rows, name) > 0 for name in NAMED["asymmetric_sgen"].split()], axis=0)
    remark("asymmetric_sgen", is_rated, "its power is not held to its sn_mva.")
    prices = [column(net.poly_cost, f"redispatch_{way}_eur_per_mw", 0) for way in ("up", "down")]
    remark("poly_cost", np.any(prices, axis=0), "its redispatch prices are left out.")
    is_ideal = (net.switch.et == "b").to_numpy() & ~(column(net.switch, "z_ohm") > 0)
    remark(
        "switch",
        is_ideal & net.switch.closed.to_numpy(bool) & (column(net.switch, "in_ka") > 0),
        "with no impedance it has no known current, so in_ka is not checked. Give it a z_ohm.",
    )
    for table in (*ONLY_RUNPP, "controller"):
        if isinstance(net.get(table), pd.DataFrame) and len(net[table]):
            text = "it is not run." if table == "controller" else "its own limits are not checked."
            remark(table, flag(net[table], "in_service", True), text)
    survey.remarks += [
        f"the net's file has {what}, which is left out." for what in net.get(UNREAD, [])
    ]
    if net.get("profiles") and not has_profiles:
        survey.remarks.append(
            "net.profiles is not used. Pass SimBench's absolute values as the network's profiles."
        )
    if is_unbalanced(survey) and not has_phases:
        survey.remarks.append(
            "the net has unbalanced elements, but the optimisation is balanced: it spreads their "
            "power evenly over the phases. verify checks each phase with pandapower.runpp_3ph. "
            "A dispatch can optimise on each, with phases = 3."
        )


def remark_on_set_points(survey: Survey, is_dispatched: dict[str, np.ndarray]) -> None:
    """An element that stays as it is cannot be brought within its limits."""
    for table, dispatched in is_dispatched.items():
        rows = survey.net[table]
        stays = survey.is_live(table) & ~dispatched & ~flag(rows, "slack", False)
        for quantity in ("p_mw", "q_mvar") if table != "gen" else ("p_mw",):
            low, high = stated_range(rows, quantity)
            value = 1e3 * column(rows, quantity, 0) * column(rows, "scaling", 1)
            survey.remark(
                table,
                stays & ((value < low - 1e-6) | (value > high + 1e-6)),
                f"it stays at its {quantity}, which is outside min_{quantity} and max_{quantity}.",
            )
