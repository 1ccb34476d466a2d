"""A kernel bound to its arrays, for calls that come again and again.

Numba takes each array out of its tuple in every call, which for a site's hundred arrays takes
longer than a small kernel runs. So the arguments are laid out once in a *frame*, a word each, and
a few instructions pass the frame to the kernel's machine code.
"""

import ctypes
import platform
import struct
import sys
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
_IS_SYSTEM_V = platform.machine() == "x86_64" and sys.platform in ("linux", "darwin")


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
            frame[self._n_items_at] = frame[self._length_at] = count
        if self._enter() > 0:  # Only Numba's own way in can raise the kernel's error.
            return self._plain_call(count)
        return frame[_RESULT]

    def _plain_call(self, count: int | None) -> Any:
        arguments: Iterable[Any] = self._arguments
        if count is not None:
            rows: Any = self._rows
            arguments = [rows[:count] if item is rows else item for item in arguments]
        return (self._kernel.soonest_for(*self._size) if self._size else self._kernel)(*arguments)

    def _make_frame(self) -> None:
        words: list[int] = []
        rows_at = None
        for item in self._arguments:
            rows_at = len(words) if item is self._rows else rows_at
            words += _words_of(item)
        code, kinds = self._quickest.machine_code_for(*self._arguments)
        if len(kinds) != len(words):  # Numba passes one of them in some other way.
            return
        singly, in_a_block = _split(kinds)
        order = singly + in_a_block
        if rows_at is not None:
            self._n_items_at = _FIRST_ARGUMENT + order.index(rows_at + _N_ITEMS)
            self._length_at = _FIRST_ARGUMENT + order.index(rows_at + _LENGTH)
        memory = np.array([0, 0, code, *(words[word] for word in order)], dtype=np.int64)
        enter = _way_in(tuple(kinds[word] for word in singly), len(in_a_block))
        self._frame, self._enter = memory.data, partial(enter, ctypes.c_void_p(memory.ctypes.data))


def _split(kinds: tuple[str, ...]) -> tuple[list[int], list[int]]:
    """The words to pass one by one, and those to copy to the stack as one block, which is quicker.

    System V has six registers for integers, two of which Numba takes, and eight for floats. All
    further arguments lie on the stack in their order, a word each.
    """
    if not _IS_SYSTEM_V:
        return list(range(len(kinds))), []
    floats = [word for word, kind in enumerate(kinds) if kind in ("float", "double")]
    singly = [word for word, kind in enumerate(kinds) if kind.startswith("i")][:4] + floats[:8]
    return singly, [word for word in range(len(kinds)) if word not in singly]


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
def _engine() -> Any:
    """It owns the code of every `_way_in`."""
    from llvmlite import binding

    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(opt=0, jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


@cache
def _way_in(kinds: tuple[str, ...], n_in_a_block: int) -> Callable[[Any], int]:
    """A function of a frame, for kernels whose words `_split` so. It gives Numba's status."""
    from llvmlite import binding
    from numba.core.compiler_lock import global_compiler_lock

    name, block = f"enter.{'.'.join(kinds)}.{n_in_a_block}", f"[{n_in_a_block} x i64]"
    lines = [f"define i32 @{name}(i64* %frame) {{"]
    for word, kind in enumerate(("i64", "i64", "i64", *kinds, block)):
        lines.append(f"%at{word} = getelementptr i64, i64* %frame, i64 {word}")
        lines.append(f"%as{word} = bitcast i64* %at{word} to {kind}*")
        lines += [f"%word{word} = load {kind}, {kind}* %as{word}"] * (kind != block)
    passed = [("i64*", f"%at{_RESULT}"), ("i64*", f"%at{_ERROR}")]
    passed += [(kind, f"%word{word}") for word, kind in enumerate(kinds, _FIRST_ARGUMENT)]
    if n_in_a_block:
        passed.append((f"{block}*", f"byval({block}) align 8 %as{_FIRST_ARGUMENT + len(kinds)}"))
    lines += [
        f"%code = inttoptr i64 %word{_CODE} to i32 ({', '.join(kind for kind, _ in passed)})*",
        f"%status = call i32 %code({', '.join(map(' '.join, passed))})",
        "ret i32 %status }",
    ]
    with global_compiler_lock, paused():
        _engine().add_module(binding.parse_assembly("\n".join(lines)))
        _engine().finalize_object()
        address = _engine().get_function_address(name)
    return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(address)
