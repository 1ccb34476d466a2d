"""`read_net`: a pandapower net from JSON, from a MATPOWER case, or by name."""

import inspect
import json
import math
import re
import warnings
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

from pymg_problems.core.errors import InputError, suggest
from pymg_problems.io.files import PathLike, decode, naming, read_bytes
from pymg_problems.io.nets.matpower import net_from_case
from pymg_problems.network.circuit import UNREAD, Net

# pandapower imports whatever module a file names, so only these reach it.
_ALLOWED_CLASSES = {
    "pandapower.auxiliary": "pandapowerNet",
    "pandas": "DataFrame|Series|(Range|Int64)?Index",
    "pandas.core.frame": "DataFrame",
    "pandas.core.series": "Series",
    "numpy": r"array|bool_?|(u?int|float)(8|16|32|64)",
    "builtins": "tuple|set|frozenset|complex",
    "pandapower.control.util.characteristic": "(Spline|LogSpline)?Characteristic",
}
_ALLOWED_KEYS = re.compile(
    r"_module|_class|_object|orient|dtype|typ|is_multi\w+|(index|column)_names?"
)
_HOLDS_JSON = re.compile("pandapowerNet|DataFrame|Series|.*Characteristic")
# A power flow reads none of these, and they are where other objects are kept.
_UNUSED_TABLES = {"controller", "output_writer", "protection", "bus_geodata", "line_geodata"}


def read_net(source: PathLike, **builder_options: Any) -> Net:
    """Read a pandapower net. Nothing in the file is run, and a pickle is refused.

    Args:
        source: a JSON file from any version of pandapower, a MATPOWER case (.m or .mat), or the
            name of a function in `pandapower.networks`, such as "create_cigre_network_lv".
        builder_options: arguments of that function.
    """
    with naming(source):
        if isinstance(source, str) and source.isidentifier() and not Path(source).exists():
            return built_net(source, builder_options)
        if builder_options:
            raise InputError("options suit only a name in pandapower.networks. Remove them.")
        return net_from_file(source)


def _builders() -> dict[str, Callable[..., Net]]:
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }


def built_net(name: str, options: dict[str, Any]) -> Net:
    builders = _builders()
    if name not in builders:
        raise InputError(f'pandapower.networks has no net "{name}". {suggest(name, builders)}')
    parameters = inspect.signature(builders[name]).parameters.values()
    known = [
        parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD
    ]
    for key in options:
        if key not in known:
            raise InputError(f'"{key}" is not an option of {name}. {suggest(key, known)}')
    return _from_pandapower(lambda: builders[name](**options), "Check the options.")


def net_from_file(path: PathLike) -> Net:
    content, suffix = read_bytes(path), Path(path).suffix.lower()
    if suffix in (".m", ".mat"):
        return _from_pandapower(
            lambda: net_from_case(content, suffix), "Check the case in MATPOWER."
        )
    remedy = "Save the net with pandapower.to_json."
    if content.startswith(b"PK"):
        raise InputError(f"it is a workbook or an archive, but a net must be JSON. {remedy}")
    try:
        tree = json.loads(decode(content))
        text = json.dumps(_vetted(_without_unused(tree)))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: it is not JSON ({error.msg}). {remedy}") from None
    except RecursionError:
        raise InputError(f"it is nested too deeply to be a net. {remedy}") from None
    if not isinstance(tree, dict) or not (tree.get("_class") == "pandapowerNet" or "bus" in tree):
        raise InputError(f"it is JSON, but not a pandapower net. {remedy}")
    import pandapower

    net = _from_pandapower(lambda: pandapower.from_json_string(text, convert=True), remedy)
    if re.search(r"pandapower\.control\.(basic_)?controller", decode(content)):
        net[UNREAD] = [*net.get(UNREAD, []), "a controller"]
    return net


def _from_pandapower(make: Callable[[], Any], remedy: str) -> Net:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of deprecations within pandapower.
            net = make()
        if type(net).__name__ != "pandapowerNet" or net.bus.empty:
            raise InputError(f"it holds no net with buses. {remedy}")
        for key in ("f_hz", "sn_mva"):
            if not (isinstance(net[key], Real) and 0 < net[key] < math.inf):
                raise InputError(
                    f"{key} is {net[key]!r}, but it must be a number above zero. Correct it."
                )
    except InputError:
        raise
    except Exception as error:  # A damaged net fails in many ways.
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        raise InputError(f"pandapower cannot make a net of it ({cause}). {remedy}") from None
    return net


def _without_unused(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    if tree.get("_class") == "pandapowerNet":
        inner = tree.get("_object")
        is_text = isinstance(inner, str)
        inner = _without_unused(json.loads(inner) if isinstance(inner, str) else inner)
        return tree | {"_object": json.dumps(inner) if is_text else inner}
    return {
        key: value
        for key, value in tree.items()
        if key not in _UNUSED_TABLES
        or (key.endswith("geodata") and not re.search("geopandas|shapely", str(value)))
    }


def _vetted(node: Any) -> Any:
    """The tree, if it names only allowed classes. So too for JSON within its strings."""
    if isinstance(node, list):
        return [_vetted(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_module" in node and "_class" in node:
        module, name = str(node["_module"]), str(node["_class"])
        if module not in _ALLOWED_CLASSES or not re.fullmatch(_ALLOWED_CLASSES[module], name):
            raise InputError(
                f"it names {module}.{name}, which is not plain data and could run code. Remove "
                "that object from the net, or load the net yourself and pass it to Network."
            )
        if unknown := [key for key in node if not _ALLOWED_KEYS.fullmatch(key)]:
            raise InputError(
                f'a {name} in it has the unknown key "{unknown[0]}". Save the net again.'
            )
        if _HOLDS_JSON.fullmatch(name) and isinstance(node.get("_object"), str):
            inner = json.dumps(_vetted(json.loads(node["_object"])))
            return {
                key: inner if key == "_object" else _vetted(value) for key, value in node.items()
            }
    return {key: _vetted(value) for key, value in node.items()}
