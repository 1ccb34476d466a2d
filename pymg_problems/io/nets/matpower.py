"""MATPOWER cases of version 1 or 2, from a .m or a .mat file."""

import io
from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError
from pymg_problems.io.files import decode
from pymg_problems.io.nets.arithmetic import UnreadableError
from pymg_problems.io.nets.case_tables import net_from_tables
from pymg_problems.io.nets.statements import read_variables
from pymg_problems.network.circuit import UNREAD, Net

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
"""What such a file returns, in this order."""
_SHUNT_PARTS = ("branch_g", "branch_g_asym", "branch_b_asym")
"""pandapower's additions to a branch's charging."""
_CHANGE_THE_FLOW = {
    "DC lines": ("dcline",),
    "a DC grid": ("bus_dc", "branch_dc", "source_dc", "vsc", "busdc", "branchdc", "convdc"),
    "FACTS devices": ("svc", "ssc", "tcsc"),
    "a three-phase part": ("bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "buslink"),
    "switches": ("switch",),
    "branches whose impedance differs by direction": ("branch_r_asym", "branch_x_asym"),
}
_NO_BEARING = {
    *("version", "areas", "gentype", "genfuel", "name", "internal", "dclinecost"),
    # What a solved case holds.
    *("order", "success", "et", "iterations", "f", "x", "mu", "om", "raw", "var", "lin", "nle"),
    *("nli", "qdc", "nlc", "cost", "task"),
}
_REMEDY = "Correct it, or run the file in MATPOWER and write the result with savecase."


def net_from_case(content: bytes, suffix: str) -> Net:
    """Buses are named by their numbers in the case. pandapower's indices are one less."""
    try:
        case = _case_in_text(decode(content)) if suffix == ".m" else _case_in_binary(content)
        for key in ("baseMVA", *_LEAST_COLUMNS):
            if not _holds(case, key):
                raise InputError(
                    f"it has no mpc.{key}, but a MATPOWER case needs baseMVA, bus, gen and branch. "
                    "Add it."
                )
        tables = {key: _table(case, key, least) for key, least in _LEAST_COLUMNS.items()}
        base_mva = _table(case, "baseMVA", 1)
        shunt_parts = [_by_branch(case, key, len(tables["branch"])) for key in _SHUNT_PARTS]
    except UnreadableError as error:
        raise InputError(f"line {error.line}: {error}. {_REMEDY}") from None
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError("mpc.baseMVA must be one number above zero. Correct it.")
    _refuse_what_changes_the_flow(case)
    if _is_version_1(case, tables):  # Its further columns hold results, not limits.
        tables |= {key: tables[key][:, : _LEAST_COLUMNS[key]] for key in ("gen", "branch")}

    known = {*_VERSION_1, *_SHUNT_PARTS, *_NO_BEARING}.union(*_CHANGE_THE_FLOW.values())
    unread = [
        f"mpc.{key}"
        for key in case
        if key not in known and not key.endswith("_name") and _holds(case, key)
    ]
    gencost = None
    try:
        gencost = _table(case, "gencost", 5) if _holds(case, "gencost") else None
    except (UnreadableError, InputError) as error:  # A power flow needs no costs.
        place = f"line {error.line}: " if isinstance(error, UnreadableError) else ""
        unread.append(f"mpc.gencost that cannot be read ({place}{error})")
    g, g_asym, b_asym = shunt_parts
    bus, gen, branch = tables.values()
    net = net_from_tables(base_mva.item(), bus, gen, branch, gencost, g, g_asym + 1j * b_asym)
    if unread := unread + net.pop(UNREAD):
        net[UNREAD] = unread
    return net


def _case_in_text(text: str) -> dict[str, Any]:
    outputs, variables = read_variables(text)
    if len(outputs) > 1:
        named = zip(_VERSION_1, outputs, strict=False)
        return {key: variables[name] for key, name in named if name in variables} | {"version": 1}
    case = variables.get(outputs[0] if outputs else "mpc", variables.get("mpc"))
    if isinstance(case, UnreadableError):
        raise case
    if isinstance(case, dict):
        return case
    return {key: variables[key] for key in _VERSION_1 if key in variables}


def _case_in_binary(content: bytes) -> dict[str, Any]:
    import scipy.io

    if content.startswith(b"MATLAB 7.3") or content.startswith(b"# Created by Octave"):
        raise InputError("it is in MATLAB's format 7.3, or in Octave's. Save it again with -v7.")
    variables = scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)
    cases = {k: item for k, item in variables.items() if isinstance(item, dict) and "bus" in item}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"it holds several cases: {', '.join(cases)}. Save one alone.")
    loose = {key: value for key, value in variables.items() if not key.startswith("__")}
    return cases.get("mpc") or next(iter(cases.values()), loose)


def _holds(case: dict[str, Any], key: str) -> bool:
    return bool(np.size(case.get(key, ())))


def _table(case: dict[str, Any], key: str, least_columns: int) -> FloatArray:
    if isinstance(case[key], UnreadableError):
        raise case[key]
    if np.asarray(case[key]).dtype.kind not in "biuf":
        raise InputError(f"mpc.{key} must hold real numbers. Correct it.")
    table = np.array(case[key], dtype=float, ndmin=2)
    if table.shape[1] < least_columns:
        raise InputError(
            f"mpc.{key} has {table.shape[1]} columns, but it needs {least_columns}. Add the others."
        )
    return table


def _by_branch(case: dict[str, Any], key: str, n_branches: int) -> FloatArray:
    values = _table(case, key, 1).ravel() if _holds(case, key) else np.zeros(n_branches)
    if len(values) > n_branches and isinstance(internal := case.get("internal"), dict):
        values = values[np.asarray(internal["branch_is"], bool)]  # Only these were exported.
    if len(values) != n_branches:
        raise InputError(
            f"mpc.{key} has {len(values)} values for {n_branches} branches. Give one for each."
        )
    return values


def _refuse_what_changes_the_flow(case: dict[str, Any]) -> None:
    for feature, keys in _CHANGE_THE_FLOW.items():
        for key in (key for key in keys if _holds(case, key)):
            has_status = key == "dcline" and not isinstance(case[key], UnreadableError)
            if has_status and not (_table(case, key, 3)[:, 2] > 0).any():
                continue
            raise InputError(f"it has {feature}, in mpc.{key}, which is not modelled. Remove it.")


def _is_version_1(case: dict[str, Any], tables: dict[str, FloatArray]) -> bool:
    if _holds(case, "version"):
        return str(np.ravel(case["version"])[0]) in ("1", "1.0")
    return tables["gen"].shape[1] < 21 and tables["branch"].shape[1] != 13
