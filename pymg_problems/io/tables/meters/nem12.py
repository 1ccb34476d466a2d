"""NEM12, the Australian market's interval data: a 200 record a channel, a 300 record a day.

Readings of quality N are missing.
"""

import re
from itertools import pairwise

import numpy as np

from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.cells import decimal_mark, kind_of, parse_numbers
from pymg_problems.io.tables.meters.channels import Channel
from pymg_problems.io.tables.rows import Row, Rows
from pymg_problems.io.tables.times.dates import DAY_S, parse_stamps
from pymg_problems.io.tables.units import parse_unit

MARKET_TIME = "UTC+10:00"
"""All year, whatever the local clock does."""
_MEANINGS = {"E": "from the grid", "B": "to the grid", "Q": "reactive", "K": "reactive"}


def is_nem12(rows: list[Row]) -> bool:
    """Some retailers leave out the 100 record."""
    return any(
        (row.cells[0] == "100" and "".join(row.cells[1:2]).upper() in ("NEM12", "NEM13"))
        or (row.cells[0] == "200" and after.cells[0] == "300" and _is_channel(row))
        for row, after in pairwise(rows[:11])
    )


def _is_channel(row: Row) -> bool:
    return len(row.cells) > 8 and kind_of(row.cells[4]) == "text"


def _mistake(row: Row, cause: str) -> InputError:
    return InputError(f"line {row.line}: {cause}. Correct it, or fetch the NEM12 file again.")


def _whole(row: Row, position: int) -> int:
    """Zero if it is none."""
    found = re.fullmatch(r"([0-9]{1,4})([.,]0+)?", "".join(row.cells[position : position + 1]))
    return int(found[1]) if found else 0


def nem12_channels(source: Rows, decimal: str | None) -> list[Channel]:
    channels: dict[tuple[str, str], Channel] = {}
    channel, count, factor, has_begun = None, 0, 1.0, False
    for row in source.rows:
        record = row.cells[0]
        has_begun |= record in ("100", "200")
        if record == "250":
            raise InputError(
                "it is a NEM13 file, whose readings are months apart. Ask for NEM12 interval data."
            )
        if record == "200":
            minutes = _whole(row, 8)
            if not minutes or 1440 % minutes:
                raise _mistake(row, "this 200 record gives no interval that divides a day")
            meter, suffix, unit = row.cells[1], row.cells[4], row.cells[7]
            meaning = _MEANINGS.get(suffix[:1].upper(), "other")
            new = Channel((suffix, meter, f"{meter} {suffix}"), f"{meaning}, {unit}", unit, [])
            channel, count = channels.setdefault((meter, suffix), new), 1440 // minutes
            factor = _factor(row, unit, channel.unit)
        elif record in ("300", "400") and channel is None:
            raise _mistake(row, "no 200 record says whose readings these are")
        elif record == "300" and channel is not None:
            channel.readings.extend(_day(row, count, factor, decimal, source.separator))
        elif record == "400" and channel is not None:
            first, last = _whole(row, 1), _whole(row, 2)
            if not 1 <= first <= last <= count <= len(channel.readings):
                raise _mistake(row, "this 400 record names no intervals of the day above it")
            if "".join(row.cells[3:4]).upper() == "N":  # Null: the zeros stand for no data.
                for n in range(first - 1 - count, last - count):
                    start_s, length_s, _, line = channel.readings[n]
                    channel.readings[n] = (start_s, length_s, np.nan, line)
        elif has_begun and record not in ("100", "500", "550", "900") and _whole(row, 0):
            raise _mistake(row, f'"{record[:20]}" is no kind of NEM12 record')
        elif has_begun and len(row.cells) > 24 and not _whole(row, 0):
            raise _mistake(row, "these readings do not begin with 300")
    return list(channels.values())


def _factor(row: Row, unit: str, first_unit: str) -> float:
    """A new meter may count in another unit."""
    if unit.casefold() == first_unit.casefold():
        return 1.0
    new, old = parse_unit(unit), parse_unit(first_unit)
    if not (new and old and new.per_step and old.per_step):
        raise _mistake(row, f"the channel's unit changes from {first_unit} to {unit}")
    return new.factor / old.factor


def _day(
    row: Row, count: int, factor: float, decimal: str | None, separator: str
) -> list[tuple[float, float, float, int]]:
    cells, quality = row.cells[2 : 2 + count], "".join(row.cells[2 + count : 3 + count])
    if (
        len(cells) < count
        or kind_of(quality) == "number"
        or any(c[:1] in set("AEFSV") for c in cells)
    ):
        raise _mistake(row, f"this 300 record does not hold the day's {count} readings")
    lines = np.full(count, row.line)
    day_s = parse_stamps(row.cells[1:2], lines, None).day_s
    if day_s is None:
        raise _mistake(row, "this 300 record has no date")
    mark = decimal or ("." if separator == "," else decimal_mark(cells, [], lines, separator))
    values = parse_numbers(cells, lines, mark, "a 300 record") * factor
    if quality.upper() == "N":
        values[:] = np.nan
    step_s = DAY_S / count
    return [(day_s[0] + n * step_s, step_s, value, row.line) for n, value in enumerate(values)]
