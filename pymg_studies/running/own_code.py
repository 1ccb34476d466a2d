"""A user's algorithm by name: `mine.py:Mine`, `package.module:name`, or just `mine`."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
from pymoo.core.algorithm import Algorithm

from pymg_algorithms import list_algorithms
from pymg_algorithms.bridge.function_guest import ARGUMENTS
from pymg_problems.core.errors import InputError, suggest
from pymg_studies.support.defaults import EXACT
from pymg_studies.support.wording import listed

_FILE = re.compile(r"(.+\.py)(?::([^/\\]*))?")
_MODULE = re.compile(r"([^\W\d][\w-]*(?:\.[^\W\d]\w*)*)(?::(.*))?")
_LIBRARY_NAMES = ("pymoo:", "pygmo:", "scipy:", "minionpy:", "mealpy:", "nevergrad:")
_loaded: dict[Path, tuple[str, ModuleType]] = {}
"""Each file or module that was named, with the digest of its sources then."""
_imported: set[Path] = set()


class OwnAlgorithm(NamedTuple):
    source: Any
    code: str
    """A digest of its file, and of the files beside it that it imports."""


def find_own_algorithm(text: str, folder: Path) -> OwnAlgorithm | None:
    """None if `text` is a name of ours, or names no file and no module. Files lie in `folder`."""
    if text == EXACT or text in list_algorithms() or text.startswith(_LIBRARY_NAMES):
        return None
    if found := _FILE.fullmatch(text):
        path, module_name = folder / Path(found[1]).expanduser(), None
        if not path.is_file():
            others = [other.name for other in path.parent.glob("*.py")]
            raise InputError(f"There is no file {path}. {suggest(path.name, others)}")
    elif not (found := _MODULE.fullmatch(text)):
        return None
    elif (path := folder / f"{found[1]}.py").is_file():
        module_name = None
    elif origin := _origin_of(module_name := found[1], folder):
        path = origin
    elif found[2] is None or _is_slip_for_ours(text):
        return None
    else:
        raise InputError(
            f'{text}: there is no module "{module_name}" here or among those installed. Give a '
            f"file's path instead, as in folder/mine.py:{found[2]}."
        )
    module, code = _load(path.resolve(), module_name)
    if found[2] is None:
        return OwnAlgorithm(_the_one_in(module, text), code)
    if not hasattr(module, found[2]):
        raise InputError(
            f'{found[1]} has no "{found[2]}". {suggest(found[2], _algorithms_in(module))}'
        )
    return OwnAlgorithm(getattr(module, found[2]), code)


def _is_slip_for_ours(text: str) -> bool:
    return suggest(text, list_algorithms()).startswith("Did you mean")


def _origin_of(module_name: str, folder: Path) -> Path | None:
    """Found without importing, so that a package's errors are met where they can be told."""
    importlib.invalidate_caches()
    top, *within = module_name.split(".")
    if top in sys.stdlib_module_names:
        return None
    sys.path.insert(0, str(folder.resolve()))
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    finally:
        del sys.path[0]
    if spec is None or not within:
        return Path(spec.origin) if spec and spec.origin and spec.has_location else None
    places = [*(spec.submodule_search_locations or ()), folder / top]
    return next((file for place in places for file in _files_of(Path(place, *within))), None)


def _files_of(stem: Path) -> list[Path]:
    return [path for path in (Path(f"{stem}.py"), stem / "__init__.py") if path.is_file()]


def _sources(path: Path, root: Path, package: str | None) -> list[Path]:
    """`path` and what it imports from under `root`, or only from `package` there."""
    found = [path]
    for file in found:
        try:
            nodes = list(ast.walk(ast.parse(file.read_bytes())))
        except (SyntaxError, ValueError):
            continue  # The import will tell of it, if it needs this file.
        for node in nodes:
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            level, start = getattr(node, "level", 0), getattr(node, "module", None)
            for alias in node.names:
                parts = ".".join(filter(None, [start, alias.name])).split(".")
                is_foreign = parts[0].startswith("pymg_") or package not in (None, parts[0])
                if level > len(file.parents) or (is_foreign and not level):
                    continue
                base = file.parents[level - 1] if level else root
                for n_parts in range(1, len(parts) + 1):
                    files = _files_of(base.joinpath(*parts[:n_parts]))
                    found += [new for new in files if new not in found]
    return found


def _load(path: Path, module_name: str | None) -> tuple[ModuleType, str]:
    depth = (module_name.count(".") + (path.stem == "__init__")) if module_name else 0
    root = path.parents[depth]
    package = module_name.partition(".")[0] if module_name else ""
    is_in_site = root.name in ("site-packages", "dist-packages")
    is_installed = bool(package) and (is_in_site or package.startswith("pymg_"))
    sources = _sources(path, root, package if is_installed else None)
    texts = [hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest() for file in sources]
    code = hashlib.sha256(b"".join(texts)).hexdigest()[:8]
    if path not in _loaded or _loaded[path][0] != code:
        if not is_installed:
            # An earlier name may have imported an older text, or another folder's namesake.
            tops = {file.relative_to(root).parts[0] for file in sources if root in file.parents}
            for name in _modules_of(_imported):
                if tops & {(top := name.partition(".")[0]), f"{top}.py"}:
                    del sys.modules[name]
        before = set(_modules_of(set(sources)))
        with _importing(path, root):
            module = importlib.import_module(module_name) if module_name else _run_file(path)
        for name, one in {} if is_installed else _modules_of(set(sources)).items():
            # Workers then get this very code, even on a cluster or if the file is edited meanwhile.
            cloudpickle.register_pickle_by_value(one)
            if name not in before:
                _imported.add(Path(str(one.__file__)))
        _loaded[path] = (code, module)
    return _loaded[path][1], code


def _modules_of(files: set[Path]) -> dict[str, ModuleType]:
    paths = set(map(str, files))
    return {
        name: module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and name != "__main__"
        and vars(module).get("__file__") in paths
    }


def _run_file(path: Path) -> ModuleType:
    name = path.stem
    spec = importlib.util.find_spec(name) if name.isidentifier() and name not in sys.modules else 0
    if not spec or getattr(spec, "origin", None) != str(path):
        name = f"own_algorithm_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


@contextlib.contextmanager
def _importing(path: Path, root: Path) -> Iterator[None]:
    """`root` stays on the path, which local workers inherit, for imports inside functions."""
    if str(root) not in sys.path:
        sys.path.append(str(root))
    sys.path.insert(0, str(root))
    importlib.invalidate_caches()
    # Cached bytecode would hide a change of the same length within the same second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(
            f"{place}: importing it raised {type(error).__name__}: {error}. Mend the file, and "
            'keep what runs it as a script under `if __name__ == "__main__":`.'
        ) from error
    finally:
        sys.dont_write_bytecode = before
        sys.path.remove(str(root))


def _arguments_of(function: Any) -> list[str]:
    """The first four, if it can be called with as many."""
    try:
        signature = inspect.signature(function)
        if not set(ARGUMENTS) <= signature.parameters.keys():
            signature.bind(*ARGUMENTS)
    except (TypeError, ValueError):
        return []
    return list(signature.parameters)[: len(ARGUMENTS)]


def _algorithms_in(module: ModuleType) -> dict[str, Any]:
    """What it defines, or lists in `__all__`, that a study can run."""
    exported = getattr(module, "__all__", None)
    sure: dict[str, Any] = {}
    possible: dict[str, Any] = {}
    for name, one in vars(module).items():
        is_definition = inspect.isclass(one) or inspect.isfunction(one)
        is_imported = is_definition and not f"{one.__module__}.".startswith(f"{module.__name__}.")
        if (name.startswith("_") or is_imported) if exported is None else name not in exported:
            continue
        kind = one if inspect.isclass(one) else type(one)
        if issubclass(kind, Algorithm) or hasattr(kind, "evolve"):
            sure[name] = one
        elif callable(one) and (is_definition or kind.__module__ in (module.__name__, "functools")):
            is_class = inspect.isclass(one)
            arguments = _arguments_of(one.__call__.__get__(...) if _has_call(one) else one)
            if arguments and is_class == _has_call(one):
                (sure if {"objective", "budget"} & set(arguments) else possible)[name] = one
    return sure or possible


def _has_call(one: Any) -> bool:
    """Whether it is a class whose instances are functions."""
    return inspect.isclass(one) and inspect.isfunction(one.__call__)


def _the_one_in(module: ModuleType, text: str) -> Any:
    found = _algorithms_in(module)
    # A class is not a rival to its own subclass or instance.
    parents = {
        base
        for one in found.values()
        for base in (one.__mro__[1:] if inspect.isclass(one) else type(one).__mro__)
    }
    found = {name: one for name, one in found.items() if not any(one is base for base in parents)}
    if len({id(one) for one in found.values()}) == 1:
        return next(iter(found.values()))
    if found:
        raise InputError(
            f"{text} holds several algorithms: {listed(found)}. Name one, as in "
            f"{text}:{next(iter(found))}."
        )
    hint = f" {suggest(text, list_algorithms())}" * _is_slip_for_ours(text)
    raise InputError(
        f"{module.__file__} defines no algorithm. It needs a pymoo or pygmo algorithm, or a "
        f"function of ({', '.join(ARGUMENTS)}). Name one that it imports as {text}:NAME.{hint}"
    )
