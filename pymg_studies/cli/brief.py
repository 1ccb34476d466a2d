"""An answer for a program: plain values, with no pictures and no page."""

import contextlib
import json
import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

if TYPE_CHECKING:
    import pandas as pd


class Output(NamedTuple):
    has_report: bool = True
    json_to: TextIO | None = None


@contextlib.contextmanager
def output_for(as_json: bool, report: bool | None) -> Iterator[Output]:
    """With JSON, all that is meant for people goes to standard error."""
    output = Output(not as_json if report is None else report, sys.stdout if as_json else None)
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        yield output


def plain(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def columns_of(table: "pd.DataFrame") -> dict[str, list[Any]]:
    return {str(name): list(map(plain, column.tolist())) for name, column in table.items()}


def print_json(
    stream: TextIO, figures: dict[str, Any], schedule: "pd.DataFrame | None", **more: Any
) -> None:
    found = {name: plain(value) for name, value in figures.items()} | more
    if schedule is not None:
        is_dated = schedule.index.dtype.kind == "M"
        times = [time.isoformat() if is_dated else time for time in schedule.index.tolist()]
        found["schedule"] = {"time" if is_dated else "period": times} | columns_of(schedule)
    print(json.dumps(found, allow_nan=False), file=stream, flush=True)
