"""The decorators of the Numba kernels, with a disk cache that sees every source behind a kernel.

Numba's own watches only the kernel's file, and so misses a changed helper, constant or tuple.
Numba itself takes half a second to start, so it is imported only when a kernel has to run.
A kernel of vectors can be compiled a second time, from the same source, for a lone candidate.
"""

import contextlib
import hashlib
import logging
import pickle
import re
import sys
import types
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pymg_problems.core.clock import paused

WIDTH = 16
"""The lanes of a vector, and of its storage."""
_NARROW = 2  # LLVM rounds these as it does a wide vector. A single lane it treats as a number.
_widths = [WIDTH]  # Numba compiles under a global lock.

_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)

# Kernels allocate nothing, so reference counting (contended between threads) can go.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WHY_IT_WAITS = "Compiling the numerical code for this machine. Later runs will not wait for it."
# A cell is a unit in a period. Python gets through this many while Numba would start.
_PYTHON_CELLS, _PYTHON_CELLS_A_CALL = 40_000, 2_000
_NO_CACHE = (
    "The compiled code cannot be kept on disk, so every run waits for it. To keep it, set "
    "NUMBA_CACHE_DIR to a writable folder with room."
)
_NEEDS_JIT = (
    "NUMBA_DISABLE_JIT is set, but the kernels of pymg-optim emit machine code, and cannot run "
    "without Numba's compiler. Unset it."
)
_extensions: list[Callable[[], object]] = []


def extends_numba(register: Callable[[], object]) -> None:
    """Have `register` called before the next kernel is compiled or loaded."""
    _extensions.append(register)


def lanes_in_use() -> int:
    """In the code that is being compiled."""
    return _widths[-1]


def _compiler(function: Callable[..., Any], width: int, **options: bool) -> Any:
    """Numba's dispatcher. In `function` and in all that it calls, `WIDTH` is `width`."""
    from numba import njit

    if width != WIDTH:  # Its own name keeps its machine code and its cache apart.
        name, names = f"{function.__qualname__}_{width}", function.__globals__ | {"WIDTH": width}
        function = types.FunctionType(function.__code__, names, name, function.__defaults__)
        function.__qualname__ = name
    compiled = njit(**options, **_OPTIONS)(function)
    compile_for = compiled.compile

    def compile_at_width(signature: Any) -> Any:
        from numba.core.compiler_lock import global_compiler_lock

        with global_compiler_lock:
            _widths.append(width)
            try:
                return compile_for(signature)
            finally:
                _widths.pop()

    compiled.compile = compile_at_width
    return compiled


class Helper(partial):
    """A function that Python calls as it stands, and that kernels know as what `make` gives."""

    make: Callable[[int], Any]

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        known, width = vars(self).setdefault("_by_width", {}), lanes_in_use()
        if width not in known:
            made = self.make(width)  # Its type holds it only weakly.
            cpu_target.typing_context.refresh()
            known[width] = made, cpu_target.typing_context.resolve_value_type(made)
        return known[width][1]


def _helper(function: Callable[..., Any], make: Callable[[int], Any]) -> Any:
    helper = Helper(function)
    helper.make = make
    return helper


def subroutine(function: Callable[..., Any], **options: bool) -> Any:
    """For what only kernels call. A way in from Python takes longer to compile than the rest."""
    return _helper(function, partial(_compiler, function, no_cpython_wrapper=True, **options))


def always_wide(function: Callable[..., Any]) -> Any:
    """Inlined, with all lanes even in a narrow kernel. So it takes and gives no vectors."""
    return _helper(function, lambda _: inlined(function).make(WIDTH))


def inlined(function: Callable[..., Any]) -> Any:
    return subroutine(function, forceinline=True)


def _only_compiled(*arguments: Any) -> None:
    raise TypeError("Only a compiled kernel can call this function.")


def intrinsic(define: Callable[..., Any], in_python: Callable[..., Any] = _only_compiled) -> Any:
    """As `numba.extending.intrinsic`. `in_python` does the same to plain numbers."""

    def make(width: int) -> Any:
        from numba import extending

        return extending.intrinsic(define)

    return _helper(in_python, make)


@cache
def _say_why_it_waits() -> None:
    logging.getLogger("pymg_problems").info(_WHY_IT_WAITS)


@cache
def _say_that_it_has_no_cache() -> None:
    logging.getLogger("pymg_problems").info(_NO_CACHE)


def _cache_on_disk(compiled: Any, sources_digest: str) -> None:
    """The cache is a convenience: what cannot be loaded is compiled, and need not be saved."""
    compiled.enable_caching()
    disk, index = compiled._cache, compiled._cache._cache_file
    # Numba compares the version before it unpickles the index, which may name moved classes.
    index._version = (index._version, sources_digest, "with checksums")
    # The digest covers the content, so a file that was only touched or copied keeps its cache.
    index._source_stamp = None
    load, save, load_index = disk.load_overload, disk.save_overload, index._load_index
    pickled, path_of, open_for_write = index._dump, index._data_path, index._open_for_write

    def load_index_or_none() -> dict:
        try:
            return load_index()
        except Exception:
            return {}

    def save_data(name: str, data: object) -> None:
        with open_for_write(path_of(name)) as file:
            file.write(hashlib.sha256(content := pickled(data)).digest() + content)

    def load_data(name: str) -> Any:
        """Damaged machine code would crash the process, or give wrong numbers."""
        content = Path(path_of(name)).read_bytes()
        is_whole = hashlib.sha256(content[32:]).digest() == content[:32]
        return pickle.loads(content[32:]) if is_whole else None

    def load_or_say(*signature: Any) -> Any:
        with contextlib.suppress(Exception):
            if (found := load(*signature)) is not None:
                return found
        return _say_why_it_waits()

    def save_or_say(*entry: Any) -> None:
        try:
            save(*entry)
        except Exception:
            _say_that_it_has_no_cache()
            with contextlib.suppress(Exception):  # The index may now name an older file.
                Path(index._index_path).unlink()

    index._load_index, index._save_data, index._load_data = load_index_or_none, save_data, load_data
    disk.load_overload, disk.save_overload = load_or_say, save_or_say


def _off_the_clock(
    compile_for: Callable[[Any], Any], announce: Callable[[], None] = lambda: None
) -> Callable[[Any], Any]:
    def timed(signature: Any) -> Any:
        announce()
        with paused():
            return compile_for(signature)

    return timed


class Kernel:
    """A function that is compiled, or loaded from the disk cache, when it is first called."""

    python_cells_left = _PYTHON_CELLS
    has_started_numba = False

    def __init__(self, function: Callable[..., Any], width: int = WIDTH) -> None:
        self._function, self._width = function, width
        self._compiled: Any = None
        self.narrow: Kernel = Kernel(function, _NARROW) if width == WIDTH else self
        """For one candidate: the same bits in the first lane of the same storage, sooner."""

    @property
    def compiled(self) -> Any:
        if self._compiled is None:
            from numba.core.compiler_lock import global_compiler_lock

            # Under a second lock, such as `cached_property`'s, two threads could block each other.
            with global_compiler_lock:
                self._compiled = self._compiled or self._dispatcher()
        return self._compiled

    def _dispatcher(self) -> Any:
        from numba import config

        if config.DISABLE_JIT:
            raise ImportError(_NEEDS_JIT)
        while _extensions:
            _extensions.pop()()
        Kernel.has_started_numba = True
        compiled = _compiler(self._function, self._width, nogil=True)
        try:
            _cache_on_disk(compiled, _sources_digest(self._function.__module__))
        except Exception:  # No folder can be written, or Numba's private names have changed.
            compiled = _compiler(self._function, self._width, nogil=True)
            compiled.compile = _off_the_clock(compiled.compile, _say_that_it_has_no_cache)
        else:
            compiled.compile = _off_the_clock(compiled.compile)
        return compiled

    @property
    def _numba_type_(self) -> Any:
        return (self if lanes_in_use() == WIDTH else self.narrow).compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    def entry_for(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments of just these types. A call of it checks none of them."""
        from numba import typeof

        return self.compiled.compile(tuple(map(typeof, arguments)))

    def machine_code_for(self, *arguments: Any) -> tuple[int, tuple[str, ...]]:
        """Its address, and LLVM's type for each word of the arguments. An address is an "i64"."""
        from numba.core.compiler_lock import global_compiler_lock

        entry = self.entry_for(*arguments)
        with global_compiler_lock:
            made = next(one for one in self.compiled.overloads.values() if one.entry_point is entry)
            words = made.target_context.get_arg_packer(made.signature.args).argument_types
            address = made.library.get_pointer_to_function(made.fndesc.llvm_func_name)
        return address, tuple("i64" if word.is_pointer else str(word) for word in words)

    def in_python(self, *arguments: Any) -> Any:
        """For kernels of plain numbers, which give the same bits either way."""
        with np.errstate(all="ignore"):
            return self._function(*arguments)

    def soonest_for(self, n_rows: int, n_cells: int) -> Callable[..., Any]:
        """Itself, or `in_python` for a few small, single rows, such as an exact solver checks."""
        is_small = n_rows == 1 and n_cells <= min(_PYTHON_CELLS_A_CALL, Kernel.python_cells_left)
        if not is_small or (Kernel.has_started_numba and self._is_at_hand()):
            return self
        Kernel.python_cells_left -= n_cells
        return self.in_python

    def _is_at_hand(self) -> bool:
        try:
            return bool(self.compiled.overloads or self.compiled._cache._cache_file._load_index())
        except Exception:
            return False


def kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function)


@cache
def _sources_digest(module: str) -> str:
    """Of a module, and of all in its package that it imports, directly or not."""
    sources: dict[str, str] = {}
    waiting, package = [module], module.partition(".")[0]
    while waiting:
        name = waiting.pop()
        if name not in sources and name in sys.modules and name.partition(".")[0] == package:
            sources[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A digest of its file, and the names that it imports, some of which are modules."""
    content = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = [
        name
        for origin, names in _IMPORT.findall(content.decode(errors="replace"))
        for name in (origin, *(f"{origin}.{word}" for word in re.findall(r"\w+", names)))
    ]
    return hashlib.sha256(content).hexdigest(), imported
