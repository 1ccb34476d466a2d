"""Dates and times of day, as people spell them."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError

DAY_S = 86_400
_EPOCH = datetime.date(1970, 1, 1)
# Other spellings of the time of day, and how to write them with colons.
_RESPELLINGS = {
    r"^(\d{4})(\d\d)(\d\d)[T:_ ]?(\d\d)(\d\d)(?:00)?(?![\d:])": r"\1-\2-\3 \4:\5",
    r"^(\d{4})(\d\d)(\d\d)[T:_ ]?(\d\d)(\d\d)(\d\d)(?![\d:])": r"\1-\2-\3 \4:\5:\6",
    r"^(\d\d)(\d\d) UTC$": r"\1:\2 UTC",
    r"(\d{4}) (\d\d?)\.(\d\d)(?:\.00)?$": r"\1 \2:\3",
    r"^(\d{1,4}[-/.]\d\d?[-/.]\d{2,4})[ T,]+(?:[A-Za-z]{1,4}\.? ?)?(\d\d?)$": r"\1 \2:00",
}
# Whole hours, as in "00 - 01" or "2024-06-01 Kl. 00-01".
_HOUR_RANGE = re.compile(
    r"(.*\d[ ,]+|)(?:[^\W\d]{1,6}\.? ?)?(\d\d?) ?[-\u2013] ?(\d\d?)(?: ?(?:h|Uhr))?"
)
_TIME = re.compile(
    r"(?<!\d)(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))(?: ?([ap])\.?m\b\.?)?",
    re.I,
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?")
_INTERVAL_END = re.compile(r"(?:\(?[A-Z]{1,4}\)?|[+-]\d\d:\d\d)? *(?:[-/\u2013]|to|bis) *\d.*")
# English, German, French, Spanish, Italian, Dutch and Portuguese, by their first letters.
_MONTHS = "jan|ene|gen fe[bv] mar|mrz|mrt|maa a[pvb]r ma[yig]|mei jun|juin|giu jul|juil|lug"
_MONTHS += " aug|aou|ago se[pt] o[ckut]t nov de[cz]|dic"


class Stamps(NamedTuple):
    """Times as written, in seconds."""

    day_s: FloatArray | None
    """From 1970 to the start of the day. None if there are only times of day."""
    time_s: FloatArray
    utc_offset_s: FloatArray | None = None
    are_intervals: bool = False

    def reversed(self) -> "Stamps":
        day_s, offset_s = (None if s is None else s[::-1] for s in (self.day_s, self.utc_offset_s))
        return Stamps(day_s, self.time_s[::-1], offset_s, self.are_intervals)


def typical_year(has_leap_day: bool) -> int:
    """For dates that belong to no one year. pvlib uses 1990 too."""
    return 1992 if has_leap_day else 1990


def month_named(word: str) -> int | None:
    months = enumerate(_MONTHS.split(), 1)
    return next((n for n, pattern in months if re.match(pattern, word, re.I)), None)


def _not_a_date(cells: Sequence[str], lines: IntArray, is_bad: np.ndarray) -> InputError:
    row = int(is_bad.argmax())
    remedy = "Correct it, or remove the line."  # No option helps with a stray line.
    if 2 * is_bad.sum() > len(is_bad) or is_bad[0]:
        remedy = (
            'Correct it, or set date_format, such as "%d.%m.%Y %H:%M". To ignore the times, set '
            "time_column = false."
        )
    return InputError(
        f'line {lines[row]}: "{cells[row][:50]}" is not a date or time that can be read. {remedy}'
    )


def parse_stamps(
    cells: Sequence[str], lines: IntArray, day_first: bool | None, needs_year: bool = True
) -> Stamps:
    """Dates, times or both. An interval gives its start."""
    texts = cells
    ranges = [_HOUR_RANGE.fullmatch(cell) for cell in (*cells[:2], cells[-1])]
    if all(found and (int(found[3]) - int(found[2])) % 24 in (0, 1, 2) for found in ranges):
        texts = [
            f"{found[1]}{found[2]}:00 - {found[3]}:00" if (found := _HOUR_RANGE.fullmatch(c)) else c
            for c in cells
        ]
    for pattern, spelling in _RESPELLINGS.items():
        if re.search(pattern, cells[0]) or re.search(pattern, cells[-1]):
            texts = [re.sub(pattern, spelling, text) for text in texts]
    dates, times = [], []
    for text in texts:
        found = _TIME.search(text)
        dates.append(text[: found.start()].rstrip("T ,_:") if found else text)
        times.append((found[0], text[found.end() :].strip()) if found else ("", ""))
    seconds = {text: _seconds(text) for text in {text for text, _ in times}}
    time_s = np.array([seconds[text] for text, _ in times])
    tails = [tail for _, tail in times]
    offset_s, are_intervals = _read_tails(tails)
    if re.fullmatch(r"\d\d?[-/. ]+(\d\d?\.?|[^\W\d]+)|[^\W\d]+[ .]+\d\d?", dates[0]):
        if needs_year:
            raise InputError(f'line {lines[0]}: "{cells[0]}" has no year. Set year.')
        year = typical_year(
            any(re.fullmatch(r"(29\W+(0?2|Feb\w*)|(0?2|Feb\w*)\W+29)\.?", d) for d in set(dates))
        )
        dates = [f"{date.rstrip('.')}{'.' if '.' in date else '/'}{year}" for date in dates]
    day_s = _days(dates, time_s, cells, lines, day_first) if any(dates) else None
    is_bad = np.isnan(time_s + (0 if offset_s is None else offset_s)) | [not cell for cell in cells]
    if is_bad.any():
        raise _not_a_date(cells, lines, is_bad)
    return Stamps(day_s, time_s, offset_s, are_intervals)


def parse_with_format(cells: Sequence[str], lines: IntArray, date_format: str) -> Stamps:
    has_offset = "%z" in date_format
    try:
        times = pd.to_datetime(list(cells), format=date_format, errors="coerce", utc=has_offset)
    except (ValueError, re.error) as error:
        raise InputError(f"date_format cannot be used: {error}. Correct it.") from None
    if times.hasnans:
        row = times.isna().argmax()
        raise InputError(
            f'line {lines[row]}: "{cells[row][:50]}" does not fit date_format "{date_format}". '
            "Correct one of them."
        )
    return from_seconds(times.as_unit("s").asi8.astype(float), in_utc=has_offset)


def from_seconds(seconds: FloatArray, in_utc: bool = False) -> Stamps:
    time_s = seconds % DAY_S
    return Stamps(seconds - time_s, time_s, np.zeros(len(seconds)) if in_utc else None)


def _seconds(text: str) -> float:
    if not (found := _TIME.match(text)):
        return 0.0
    hour, minute, second = (
        int(found[1]),
        int(found[2] or 0),
        float((found[3] or "0").replace(",", ".")),
    )
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    total = 3600 * hour + 60 * minute + round(second)
    return total if minute < 60 and second < 61 and total <= DAY_S else np.nan


def _read_tails(tails: list[str]) -> tuple[FloatArray | None, bool]:
    """Offsets from what follows the times, and whether it is rather the end of an interval."""
    distinct = set(tails)
    # In "00:00-01:00" the end of the interval looks like an offset, but it keeps changing.
    if len(distinct) > min(3, len(tails) - 1) and all(map(_INTERVAL_END.fullmatch, distinct)):
        starts = [re.findall(r"^(?:Z|[+-]\d\d:\d\d(?= ?[-/]))?", tail)[0] for tail in tails]
        return (_read_tails(starts)[0] if all(starts) else None), True
    ends = {tail for tail in distinct if _INTERVAL_END.fullmatch(tail)}
    if len(ends) > 3:  # Blame the odd rows, and not the intervals.
        return np.array([0.0 if tail in ends else np.nan for tail in tails]), True
    offsets = {tail: _offset_s(tail) for tail in distinct}
    is_name = [re.fullmatch(r"\(?[A-Za-z]{0,5}\)?", tail) for tail in distinct]
    if all(is_name) and np.isnan(list(offsets.values())).any():
        return None, False  # Names such as CEST say no more than the wall clock does.
    return np.array([offsets[tail] for tail in tails], dtype=float), False


def _offset_s(text: str) -> float:
    if text.strip("()").upper() in ("Z", "UTC", "GMT"):
        return 0.0
    if not (found := _OFFSET.fullmatch(text)) or int(found[2]) > 14:
        return np.nan
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def _day_s(text: str, day_first: bool) -> float:
    plain = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "replace").decode()
    numbers = re.findall(r"\d+", plain)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2:
        words = re.findall("[a-z]{3,}", plain.replace("?", ""))
        months = list(filter(None, map(month_named, words)))
        numbers[1:1] = map(str, months[-1:])
        day_first = True
    if len(numbers) != 3:
        return np.nan
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        year, month, day = first, second, third
    elif len(numbers[2]) == 4 or (len(numbers[2]) == 2 and not re.fullmatch(r"[\d-]+", plain)):
        day, month = (first, second) if day_first else (second, first)
        year = third if third > 99 else 1970 + (third - 70) % 100
    else:
        return np.nan  # 24-01-31 has its year at either end.
    try:
        return (
            (datetime.date(year, month, day) - _EPOCH).days * DAY_S
            if 1900 <= year <= 2200
            else np.nan
        )
    except (ValueError, OverflowError):
        return np.nan


def _days(
    dates: list[str],
    time_s: FloatArray,
    cells: Sequence[str],
    lines: IntArray,
    day_first: bool | None,
) -> FloatArray:
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    is_dotted = bool(re.search(r"\d\. ?\d+\.", dates[0]))  # No country puts the month first there.
    orders = [True, False] if day_first is None else [day_first]
    readings = [np.array([_day_s(text, order) for text in distinct])[codes] for order in orders]
    readings.sort(key=lambda days: np.isnan(days).sum())
    best, other = readings[0], readings[-1]
    if np.isnan(best).any():
        raise _not_a_date(cells, lines, np.isnan(best))
    if is_dotted or np.isnan(other).any() or np.array_equal(best, other):
        return best
    # Rows that run on through midnight show which number is the day.
    unbroken = [
        days for days in readings if np.diff(np.unique(days + time_s)).max(initial=0) < DAY_S
    ]
    if len(unbroken) == 1:
        return unbroken[0]
    row = int(np.argmax(best != other))
    one, two = (f"{pd.Timestamp(days[row], unit='s'):%d %B}".lstrip("0") for days in readings)
    raise InputError(
        f'line {lines[row]}: "{dates[row]}" could be {one} or {two}. '
        "Set day_first = true for the first, or false for the second."
    )
