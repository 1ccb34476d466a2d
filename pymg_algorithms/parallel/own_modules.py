"""The user's modules, which a worker imports anew, and so may not see as the caller does."""

import functools
import os
import sys
import zlib
from pathlib import Path

import numpy as np

_PLAIN = (bool, int, float, str, type(None), np.number)


@functools.lru_cache(1)
def _own_modules(n_loaded: int) -> dict[str, str]:
    library, found = str(Path(os.__file__).parent), {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        is_own = file and "site-packages" not in file and not file.startswith(library)
        if is_own and name not in ("__main__", "__mp_main__"):
            found[name] = str(file)
    return found


def own_modules() -> dict[str, str]:
    """The file of each loaded module that a user may be editing."""
    return _own_modules(len(sys.modules))


def _checksum(value: object) -> int | None:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return zlib.crc32(np.ascontiguousarray(value).data)
    is_table = isinstance(value, dict) and all(isinstance(v, _PLAIN) for v in value.values())
    is_row = isinstance(value, tuple) and all(isinstance(v, _PLAIN) for v in value)
    if is_table or is_row or isinstance(value, _PLAIN):
        return zlib.crc32(ascii(value).encode())
    return None


def module_settings() -> dict[str, int]:
    """A checksum of each public number, text, array or table of them, as "module.name"."""
    return {
        f"{module}.{name}": checksum
        for module in own_modules()
        if not module.startswith("pymg_")
        for name, value in list(getattr(sys.modules.get(module), "__dict__", {}).items())
        if name.isidentifier() and name[0] != "_" and (checksum := _checksum(value)) is not None
    }


def settings_unlike(callers: dict[str, int]) -> tuple[str, ...]:
    """In a worker: the names of those that it has too, with other values."""
    return tuple(name for name, own in module_settings().items() if callers.get(name, own) != own)
