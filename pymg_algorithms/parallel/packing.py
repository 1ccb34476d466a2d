"""Pickles for workers, which should start quickly."""

import io
import pickle
import threading
from collections.abc import Callable
from typing import Any

import cloudpickle

_opening = threading.RLock()


class _Unopened(dict):
    """A pandapower net that is unpickled when it is first touched, and then is that net.

    Importing pandapower would be most of a worker's start, and an evaluation seldom reads the net.
    """

    def __init__(self, data: bytes) -> None:
        dict.__setitem__(self, "data", data)


def _opening_first(name: str) -> Callable[..., Any]:
    def method(self: Any, *arguments: Any) -> Any:
        with _opening:
            if type(self) is _Unopened:
                net = pickle.loads(dict.__getitem__(self, "data"))
                dict.clear(self)
                dict.update(self, net)
                object.__setattr__(self, "__dict__", vars(net))
                object.__setattr__(self, "__class__", type(net))
        if name == "__getattribute__":
            return getattr(self, *arguments)
        return getattr(type(self), name)(self, *arguments)

    return method


for _name in (
    *("getattribute", "setattr", "delattr", "getitem", "setitem", "delitem"),
    *("contains", "iter", "len", "eq", "repr"),
):
    setattr(_Unopened, f"__{_name}__", _opening_first(f"__{_name}__"))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is _Unopened:
            return _Unopened, (dict.__getitem__(value, "data"),)
        if kind.__name__ == "pandapowerNet" and kind.__module__.startswith("pandapower."):
            return _Unopened, (cloudpickle.dumps(value),)
        return super().reducer_override(value)


def pack(value: Any) -> bytes:
    """As `cloudpickle.dumps`, with any pandapower net left unopened until it is used."""
    with io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()
