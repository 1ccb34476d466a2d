"""What a net must have, and may not have, for a dispatch on each phase."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pymg_problems.core.arrays import BoolArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.model.component import Component
from pymg_problems.network.circuit import Net
from pymg_problems.network.ratings import angle_limits_rad, column
from pymg_problems.parts.feeder.net.survey import Survey

_ZERO_SEQUENCE = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "r0x0_max", "x0x_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}
_EARTHED = ("dyn", "ynyn", "yzn")
_INSTEAD = {
    "gen": "Make it an sgen",
    "motor": "Make it a load",
    "ward": "Make it a load and a shunt",
    "xward": "Make it a load and a shunt",
    "impedance": "Make it a line",
    "trafo3w": "Make it two-winding transformers",
}
_MOST_SETTINGS = 2_000


def _missing_data(net: Net) -> Iterator[str]:
    for table, names in _ZERO_SEQUENCE.items():
        rows = net[table]
        lacks = {name: np.isnan(column(rows, name)) for name in names}
        if table == "trafo":
            lacks["vector_group"] = rows.reindex(columns=["vector_group"]).isna().to_numpy()[:, 0]
        is_in_service = rows.in_service.to_numpy(bool)
        if missing := [name for name, lack in lacks.items() if (lack & is_in_service).any()]:
            which = rows.index[np.any([*lacks.values()], axis=0) & is_in_service]
            yield (
                f"{table} {first_few(which)}: zero-sequence data is missing. Fill in "
                f"{', '.join(missing)} in net.{table}"
            )


def _unmodelled(survey: Survey) -> Iterator[str]:
    net = survey.net
    found = [(t, net[t].in_service, "it is not modelled", text) for t, text in _INSTEAD.items()]
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        is_delta = net[table]["type"].astype(str).str.strip().str.lower() == "delta"
        found += [
            (table, is_delta & survey.is_live(table), "it is in delta", 'Set its type to "wye"')
        ]
    has_impedance = (net.switch.et == "b") & net.switch.closed & (column(net.switch, "z_ohm") > 0)
    found += [("switch", has_impedance, "it has an impedance", "Set its z_ohm to 0")]
    for table in ("line", "trafo"):
        is_limited = np.isfinite(angle_limits_rad(net, table)).any(axis=1)
        found += [(table, is_limited, "it has a limit on its angle", "Remove that")]
    if "vector_group" in net.trafo:
        group, shift = net.trafo.vector_group, column(net.trafo, "shift_degree", 0)
        name = group.astype(str).str.lower()
        is_other = group.notna() & ~name.isin(_EARTHED) & net.trafo.in_service
        found += [
            (
                "trafo",
                is_other,
                "its vector_group is none that pandapower solves",
                'Give "Dyn", "YNyn" or "Yzn", with no number',
            )
        ]
        turns = column(net.trafo, "tap_step_degree", 0) != 0
        is_odd = (turns | (shift % np.where(name == "ynyn", 180, 30) != 0)) & net.trafo.in_service
        found += [
            (
                "trafo",
                is_odd,
                "no winding has its phase shift",
                'Give a shift_degree in steps of 30 (of 180 for "YNyn") and no tap_step_degree',
            )
        ]
    parts = survey.part[survey.positions(net.ext_grid.bus)] * 1.0
    parts[~survey.is_live("ext_grid")] = np.nan
    is_shared = (parts[:, None] == parts).sum(axis=1) > 1
    found += [("ext_grid", is_shared, "they feed the same part of the net", "Keep one")]
    for table, rows, cause, remedy in found:
        if len(which := net[table].index[np.asarray(rows, bool)]):
            yield f"{table} {first_few(which)}: {cause}. {remedy}"


def vet(survey: Survey) -> None:
    """Refuse what the two libraries cannot both solve, and fill in what does not count."""
    if mistakes := [*_missing_data(survey.net), *_unmodelled(survey)]:
        raise InputError(
            "\n".join(f"network: with phases = 3, {line}, or set phases = 1." for line in mistakes)
        )
    net = survey.net
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        net[table]["type"] = "wye"  # `runpp_3ph` skips a row of any other type.
    for table in ("line", "trafo"):  # It reads those that are out of service too.
        idle = ~net[table].in_service.to_numpy(bool)
        for name in _ZERO_SEQUENCE[table]:
            net[table][name] = np.where(idle, 0.5, column(net[table], name))
        if table == "trafo" and idle.any():
            net.trafo.loc[idle, ["vector_group", "vk0_percent"]] = "Dyn", 1.0


def vet_shunts(net: Net, at_a_slack: BoolArray) -> None:
    """In `runpp_3ph`, one at a slack bus takes the place of the grid's zero-sequence impedance."""
    if len(which := net.shunt.index[at_a_slack[net.bus.index.get_indexer(net.shunt.bus)]]):
        raise InputError(
            f"network: with phases = 3, shunt {first_few(which)}: pandapower.runpp_3ph is wrong "
            "about a shunt at a slack bus. Remove it, as it changes no flow in the net."
        )


def vet_settings(counts: Sequence[float]) -> None:
    """`counts` holds the number of positions of each tap and each shunt that moves."""
    if (n_settings := math.prod(counts)) > _MOST_SETTINGS:
        raise InputError(
            f"network: with phases = 3, each setting of the taps and shunts is a model of its own, "
            f"and {n_settings:,.0f} are more than {_MOST_SETTINGS:,}. Narrow their ranges."
        )


def refuse_phases(parts: Sequence[Component]) -> None:
    """For a balanced net."""
    if places := [part._place for part in parts if getattr(part, "phase", None)]:
        raise InputError(
            f"{first_few(places)}: phase is set, but the network is solved as balanced. Set "
            "phases = 3 on the network, or remove phase."
        )
