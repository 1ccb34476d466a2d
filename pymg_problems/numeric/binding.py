"""A kernel bound to its arrays, for calls that come again and again.

Numba takes each array out of its tuple in every call, which for a site's hundred arrays takes
longer than a small kernel runs. So the arguments are laid out once in a *frame*, a word each, and
a few instructions pass the frame to the kernel's machine code.
"""

import ctypes
import struct
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from pymg_problems.core.clock import paused
from pymg_problems.numeric.compiling import Kernel

Step = Callable[[], object]
"""It reads and writes arrays that it holds. It serves one thread at a time."""

_PLAIN_CALLS = 24  # A frame repays its making only after so many.
_RESULT, _ERROR, _CODE, _FIRST_ARGUMENT = range(4)
_N_ITEMS, _LENGTH = 2, 5  # Among an array's words.
_WORD = struct.Struct("q")


def run(steps: Iterable[Step]) -> None:
    for step in steps:
        step()


class Bound:
    """A `Step` that calls the kernel on these very arrays, whatever they hold by then.

    The kernel gives an integer or nothing.

    Args:
        size: as `Kernel.soonest_for` takes it, if the kernel can also run in Python.
        rows: a vector among the arguments, of which a call may take only the first `count` items.
        is_lone: whether only the first lane counts, so that `Kernel.narrow` can take over.
    """

    def __init__(
        self,
        kernel: Kernel,
        *arguments: Any,
        size: tuple[int, int] | None = None,
        rows: np.ndarray | None = None,
        is_lone: bool = False,
    ) -> None:
        self._kernel, self._arguments, self._size, self._rows = kernel, arguments, size, rows
        self._n_calls, self._quickest = 0, kernel.narrow if is_lone else kernel
        self._enter: Callable[[], int] | None = None

    def __call__(self, count: int | None = None) -> Any:
        if self._enter is None:
            self._n_calls += 1
            if self._n_calls == _PLAIN_CALLS:
                self._make_frame()
            return self._plain_call(count)
        frame = self._frame
        if count is not None:
            frame[self._rows_at + _N_ITEMS] = frame[self._rows_at + _LENGTH] = count
        if self._enter() > 0:  # Only Numba's own way in can raise the kernel's error.
            return self._plain_call(count)
        return frame[_RESULT]

    def _plain_call(self, count: int | None) -> Any:
        arguments: Iterable[Any] = self._arguments
        if count is not None:
            arguments = [item[:count] if item is self._rows else item for item in arguments]
        return (self._kernel.soonest_for(*self._size) if self._size else self._kernel)(*arguments)

    def _make_frame(self) -> None:
        words = [0] * _FIRST_ARGUMENT
        for item in self._arguments:
            if item is self._rows:
                self._rows_at = len(words)
            words += _words_of(item)
        code, kinds = self._quickest.machine_code_for(*self._arguments)
        if len(kinds) == len(words) - _FIRST_ARGUMENT:  # Or Numba passes one in some other way.
            words[_CODE] = code
            memory = np.array(words, dtype=np.int64)
            self._frame = memory.data
            self._enter = partial(_way_in(kinds), ctypes.c_void_p(memory.ctypes.data))


def _words_of(item: Any) -> Iterator[int]:
    """As Numba passes it. An array has no owner here, as kernels count no references."""
    if isinstance(item, np.ndarray):
        yield from (0, 0, item.size, item.itemsize, item.ctypes.data, *item.shape, *item.strides)
    elif isinstance(item, tuple):
        for part in item:
            yield from _words_of(part)
    else:
        yield _WORD.unpack(np.array(item).tobytes().ljust(_WORD.size, b"\0"))[0]


@cache
def _way_in(kinds: tuple[str, ...]) -> Any:
    """A function of a frame, for kernels whose arguments have these types. It gives the status."""
    from llvmlite import binding
    from numba.core.compiler_lock import global_compiler_lock

    shape = f"i32 (i64*, i64*{''.join(f', {kind}' for kind in kinds)})"
    lines, passed = ["define i32 @enter(i64* %frame) {"], f"i64* %at{_RESULT}, i64* %at{_ERROR}"
    for word, kind in enumerate(("i64", "i64", "i64", *kinds)):
        lines += [
            f"%at{word} = getelementptr i64, i64* %frame, i64 {word}",
            f"%as{word} = bitcast i64* %at{word} to {kind}*",
            f"%word{word} = load {kind}, {kind}* %as{word}",
        ]
        passed += f", {kind} %word{word}" * (word >= _FIRST_ARGUMENT)
    lines += [
        f"%code = inttoptr i64 %word{_CODE} to {shape}*",
        f"%status = call i32 %code({passed})",
    ]
    with global_compiler_lock, paused():
        module = binding.parse_assembly("\n".join([*lines, "ret i32 %status }"]))
        target = binding.Target.from_triple(binding.get_process_triple())
        engine = binding.create_mcjit_compiler(
            module, target.create_target_machine(opt=1, jit=True)
        )
        engine.finalize_object()
        address = engine.get_function_address("enter")
    enter: Any = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(address)
    enter.engine = engine  # It owns the code.
    return enter
