"""MATPOWER's tables as the pandapower net that has the same admittances, limits and costs."""

import logging

import numpy as np

from pymg_problems.core.arrays import ComplexArray, FloatArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.network.circuit import UNREAD, Net
from pymg_problems.network.ratings import ANGLE_LIMITS, MVA_LIMIT, MVAR_PER_MW, NO_LIMIT

# Columns, as MATPOWER names them.
_BUS_TYPE, _GS, _BS, _BASE_KV, _VMAX, _VMIN = 1, 4, 5, 9, 11, 12
_QMAX, _QMIN, _VG, _GEN_STATUS, _PMAX, _PMIN, _PC1, _PC2 = 3, 4, 5, 7, 8, 9, 10, 11
_R, _X, _B, _RATE_A, _TAP, _SHIFT, _STATUS, _ANGMIN, _ANGMAX = 2, 3, 4, 5, 8, 9, 10, 11, 12
_PQ, _PV, _REF = 1, 2, 3
_PIECEWISE = 1
_NO_SHIFT = 1e-300  # Not zero, which makes pandapower's converter see a transformer.


def net_from_tables(
    base_mva: float,
    bus: FloatArray,
    gen: FloatArray,
    branch: FloatArray,
    gencost: FloatArray | None,
    branch_g: FloatArray,
    more_at_to_end: ComplexArray,
) -> Net:
    """The last two add to each branch's charging, in the same units."""
    from pandapower.converter.pypower import from_ppc

    _check_tables(bus, gen, branch)
    # pandapower counts buses from 0. A case in per unit alone may give no voltages.
    bus[:, 0] -= 1
    gen[:, 0] -= 1
    branch[:, :2] -= 1
    bus[bus[:, _BASE_KV] <= 0, _BASE_KV] = bus[:, _BASE_KV].max() or 1.0
    branch = np.pad(branch, [(0, 0), (0, max(_ANGMAX + 1 - branch.shape[1], 0))])
    branch[branch[:, _RATE_A] >= NO_LIMIT, _RATE_A] = 0
    _make_transformers_exact(base_mva, bus, branch, branch_g, more_at_to_end)
    # The converter lets a bus's first generator hold its voltage, in service or not.
    order = np.lexsort([_is_load(gen) & _shares_its_bus(gen), gen[:, _GEN_STATUS] <= 0])
    _choose_reference(bus, gen)
    _keep_voltages(bus, gen)

    logger = logging.getLogger(from_ppc.__module__)
    level = logger.level
    logger.setLevel(logging.ERROR)  # It remarks on what is mended here.
    try:
        tables = {"bus": bus, "gen": gen[order], "branch": branch.copy()}
        net = from_ppc({"version": "2", "baseMVA": base_mva, **tables})
    finally:
        logger.setLevel(level)
    net.bus["name"] = (net.bus.index + 1).astype(str)
    net.trafo.loc[net.trafo.shift_degree == _NO_SHIFT, "shift_degree"] = 0.0
    net.gen["sn_mva"] = net.sgen["sn_mva"] = np.nan  # mBase is a base, and no rating.
    net.ext_grid["controllable"] = True
    _add_branch_limits(net, branch)
    is_line = (net._from_ppc_lookups["branch"].element_type == "line").to_numpy()
    base_ohm = net.bus.vn_kv[net.line.to_bus].to_numpy() ** 2 / base_mva
    net.line["g_us_per_km"] = 1e6 * branch_g[is_line] / base_ohm
    net[UNREAD] = []
    _tie_power_factors(net, gen[order], order)
    if gen.shape[1] > _PC2 and (gen[:, _PC1] != gen[:, _PC2]).any():
        net[UNREAD].append("the capability curves in mpc.gen")
    if gencost is not None:
        _add_costs(net, gencost, order)
    return net


def _check_tables(bus: FloatArray, gen: FloatArray, branch: FloatArray) -> None:
    for name, table, needed in (
        ("bus", bus, [0, 1, 2, 3, _GS, _BS]),
        ("gen", gen, [0, 1, _VG, _GEN_STATUS]),
        ("branch", branch, [0, 1, _R, _X, _B, _TAP, _SHIFT, _STATUS]),
    ):
        for row, place in np.argwhere(~np.isfinite(table[:, needed]))[:1]:
            raise InputError(
                f"mpc.{name}: row {row + 1}, column {needed[place] + 1} is "
                f"{table[row, needed[place]]}, but it must be a finite number. Correct it."
            )
    numbers, counts = np.unique(bus[:, 0], return_counts=True)
    for fault, wrong in (
        ("mpc.bus has bus {} twice. Remove one.", numbers[counts > 1]),
        ("mpc.bus has bus {}. Number buses from 1.", numbers[(numbers < 0) | (numbers % 1 != 0)]),
        ("mpc.gen names bus {}, which mpc.bus lacks. Add it.", np.setdiff1d(gen[:, 0], numbers)),
        (
            "mpc.branch names bus {}, which mpc.bus lacks. Add it.",
            np.setdiff1d(branch[:, :2], numbers),
        ),
    ):
        if len(wrong):
            raise InputError(fault.format(first_few(f"{number:.12g}" for number in wrong)))


def _make_transformers_exact(
    base_mva: float,
    bus: FloatArray,
    branch: FloatArray,
    branch_g: FloatArray,
    more_at_to_end: ComplexArray,
) -> None:
    """MATPOWER has the tap at the from-bus, and pandapower at the higher voltage."""
    row_of = {number: row for row, number in enumerate(bus[:, 0])}
    ends = np.array([[row_of[number] for number in pair] for pair in branch[:, :2]])
    from_kv, to_kv = bus[ends, _BASE_KV].T
    branch[branch[:, _TAP] == 0, _TAP] = 1
    ratio = branch[:, _TAP].copy()
    is_trafo = (ratio != 1) | (branch[:, _SHIFT] != 0) | (from_kv != to_kv)

    # A pandapower transformer has no charging, so that goes into the buses' shunts.
    charging = (branch_g + 1j * branch[:, _B]) * is_trafo
    for rows, own in zip(ends.T, (charging / ratio**2, charging + more_at_to_end), strict=True):
        half_mva = base_mva * own / 2 * (branch[:, _STATUS] > 0)
        np.add.at(bus[:, _GS], rows, half_mva.real)
        np.add.at(bus[:, _BS], rows, half_mva.imag)
    branch[is_trafo, _B] = 0

    rises = from_kv < to_kv
    turned = branch[rises]
    turned[:, [0, 1]] = turned[:, [1, 0]]
    turned[:, [_R, _X]] *= ratio[rises, None] ** 2
    turned[:, _TAP] = 1 / ratio[rises]
    turned[:, [_SHIFT, _ANGMIN, _ANGMAX]] = -turned[:, [_SHIFT, _ANGMAX, _ANGMIN]]
    branch[rises] = turned
    branch[is_trafo & (branch[:, _SHIFT] == 0), _SHIFT] = _NO_SHIFT
    branch[is_trafo & (branch[:, _X] == 0), _X] = 1e-12  # The converter takes the sign from it.


def _choose_reference(bus: FloatArray, gen: FloatArray) -> None:
    """As in MATPOWER, a bus with no running generator holds no voltage."""
    kinds = bus[:, _BUS_TYPE]
    is_idle = ~np.isin(bus[:, 0], gen[gen[:, _GEN_STATUS] > 0, 0])
    kinds[is_idle & (kinds == _REF)] = _PQ
    if _REF not in kinds:
        kinds[np.flatnonzero(~is_idle & (kinds == _PV))[:1]] = _REF


def _keep_voltages(bus: FloatArray, gen: FloatArray) -> None:
    """A bus's last running generator sets its voltage, and a limit of 0 or 2 is meant.

    Only both together are what pandapower writes where its net has none.
    """
    setpoints = dict(gen[gen[:, _GEN_STATUS] > 0][:, [0, _VG]])
    gen[:, _VG] = [setpoints.get(number, own) for number, own in gen[:, [0, _VG]]]
    is_zero, is_two = bus[:, _VMIN] == 0, bus[:, _VMAX] == 2
    bus[is_zero & ~is_two, _VMIN], bus[is_two & ~is_zero, _VMAX] = 1e-9, 2 + 1e-9


def _is_load(gen: FloatArray) -> np.ndarray:
    """Which are what MATPOWER calls dispatchable loads."""
    return (gen[:, _PMIN] < 0) & (gen[:, _PMAX] == 0)


def _shares_its_bus(gen: FloatArray) -> np.ndarray:
    return np.isin(gen[:, 0], gen[~_is_load(gen), 0])


def _tie_power_factors(net: Net, gen: FloatArray, rows: np.ndarray) -> None:
    """A dispatchable load keeps the ratio of its reactive limit to Pmin."""
    lookup = net._from_ppc_lookups["gen"]
    is_tied = _is_load(gen) & gen[:, [_QMIN, _QMAX]].any(axis=1) & (gen[:, _GEN_STATUS] > 0)
    for place in np.flatnonzero(is_tied & (lookup.element_type != "")):
        element, table = lookup.element.iloc[place], lookup.element_type.iloc[place]
        least_mw, *ends_mvar = gen[place, [_PMIN, _QMIN, _QMAX]].tolist()
        ratio = sum(ends_mvar) / least_mw
        if table == "ext_grid" or all(ends_mvar) or not np.isfinite(ratio):
            net[UNREAD].append(
                f"a power factor for the dispatchable load in row {rows[place] + 1} of mpc.gen "
                "(it needs a bus other than the slack, and one of Qmin and Qmax at zero)"
            )
        else:
            net[table].loc[element, MVAR_PER_MW] = ratio


def _add_branch_limits(net: Net, branch: FloatArray) -> None:
    lookup = net._from_ppc_lookups["branch"]
    angles = branch[:, [_ANGMIN, _ANGMAX]]
    angles = np.where((abs(angles) >= 360) | ~angles.any(axis=1, keepdims=True), np.nan, angles)

    for table in ("line", "trafo"):
        here = (lookup.element_type == table).to_numpy()
        net[table][MVA_LIMIT] = branch[here, _RATE_A]
        for name, degrees in zip(ANGLE_LIMITS, angles.T, strict=True):
            net[table][name] = degrees[here]


def _add_costs(net: Net, gencost: FloatArray, order: np.ndarray) -> None:
    import pandapower

    if len(gencost) not in (len(order), 2 * len(order)):
        net[UNREAD].append(
            f"mpc.gencost, which has {len(gencost)} rows for {len(order)} generators"
        )
        return
    if gencost[len(order) :, 4:].any():
        net[UNREAD].append("the reactive power costs in mpc.gencost")
    lookup = net._from_ppc_lookups["gen"]
    terms = np.zeros((len(order), 3))
    for place, row in enumerate(gencost[order]):
        count, numbers = int(row[3]), row[4:]
        element, table = lookup.element.iloc[place], lookup.element_type.iloc[place]
        if row[0] == _PIECEWISE and table:
            mw, cost = numbers[: 2 * count].reshape(-1, 2).T
            slopes = np.diff(cost) / np.diff(mw)
            points = np.column_stack([mw[:-1], mw[1:], slopes]).tolist()
            pandapower.create_pwl_cost(net, element, table, points, check=False)
            terms[place, 0] = cost[0] - slopes[0] * mw[0]  # pandapower's curve passes through zero.
        elif table:
            rising = numbers[:count][::-1]
            terms[place, : min(count, 3)] = rising[:3]
            if rising[3:].any():
                net[UNREAD].append(f"the terms above the square in the cost of {table} {element}")
    kept = (lookup.element_type != "").to_numpy() & terms.any(axis=1)
    if kept.any():
        pandapower.create_poly_costs(
            net,
            lookup.element[kept].to_numpy(int),
            lookup.element_type[kept].tolist(),
            cp0_eur=terms[kept, 0],
            cp1_eur_per_mw=terms[kept, 1],
            cp2_eur_per_mw2=terms[kept, 2],
            check=False,
        )
