"""Green Button, North America's meter data: an Atom feed of linked ESPI entries."""

import re
import warnings
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pymg_problems.core.errors import InputError
from pymg_problems.io.tables.meters.channels import Channel
from pymg_problems.io.tables.times.clocks import SUMMER_ZONES
from pymg_problems.model.daylight import offset_name

_UNITS = {"72": "Wh", "38": "W", "61": "VA", "63": "var", "71": "VAh", "73": "varh"}
_UNITS |= {"169": "therms", "119": "cubic feet", "42": "cubic metres", "128": "US gallons"}
_DIRECTIONS = {"1": "delivered", "19": "received", "4": "net", "20": "total"}
_AMERICAN_RULES = ("360E2000", "B40E2000", "")  # Summer time's two ends, which some files swap.
_AMERICAN_ZONES = {
    -3.5: "America/St_Johns",
    -4: "America/Halifax",
    -5: "America/New_York",
    -6: "America/Chicago",
    -7: "America/Denver",
    -8: "America/Los_Angeles",
    -9: "America/Anchorage",
}
_READING = re.compile(r"<(?:[\w.-]+:)?IntervalReading[\s>/]")
_DELTA_DATA = "4"  # Each value is the amount in its own interval.
_LAST_SECOND = 7e9  # In 2191.


def is_green_button(text: str) -> bool:
    return text.lstrip().startswith("<") and ("naesb.org/espi" in text or "IntervalBlock" in text)


def green_button_channels(text: str, zone: str | None) -> tuple[list[Channel], str]:
    """The channels, in Unix time, and the name of the meter's time zone unless that is given."""
    if "<!DOCTYPE" in text:  # Its entities could expand without end.
        raise InputError("it declares a DOCTYPE, which Green Button files do not. Remove it.")
    try:
        root = ElementTree.fromstring(re.sub(r"^(\s*)<\?xml[^>]*>", r"\1", text))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not well-formed XML ({error}). Download it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    entries = list(root.iter("entry")) or [root]
    kinds = {entry: kind for entry in entries if (kind := entry.find(".//ReadingType")) is not None}
    meters = [entry for entry in entries if entry.find(".//MeterReading") is not None]
    channels: dict[tuple[Element | None, Element], Channel] = {}
    lines = _lines(text)
    for entry in entries:
        if not (readings := list(entry.iter("IntervalReading"))):
            continue
        meter, kind = _owners(entry, meters, kinds)
        if (meter, kind) not in channels:
            code, number = _text(kind, "uom"), len(channels) + 1
            unit = _UNITS.get(code, code and f"unit {code}")
            name = _DIRECTIONS.get(_text(kind, "flowDirection"), "usage")
            usual_s = _number(kind, "intervalLength", 0, 0)
            minutes = _number(readings[0], "timePeriod/duration", 0, usual_s) / 60
            meaning = f"{unit}, every {minutes:g} min" if minutes else unit
            channels[meter, kind] = Channel(
                (name, f"{name} {number}"),
                meaning,
                unit,
                [],
                may_be_cumulative=_text(kind, "accumulationBehaviour") != _DELTA_DATA,
            )
        power = _number(kind, "powerOfTenMultiplier", 0, 0)
        if abs(power) > 12:
            raise InputError(f"its powerOfTenMultiplier of {power:g} is not possible. Correct it.")
        usual_s = _number(kind, "intervalLength", 0, 0)
        for reading, next_s, shared_s in _with_periods(entry, usual_s):
            line = next(lines, 0)
            start_s = _seconds(_number(reading, "timePeriod/start", line, next_s))
            if not 0 <= start_s < _LAST_SECOND:
                raise InputError(f"line {line}: the reading's start is no Unix time. Correct it.")
            length_s = _number(reading, "timePeriod/duration", line, shared_s or None)
            value = _number(reading, "value", line, float("nan")) * 10**power
            channels[meter, kind].readings.append((start_s, length_s, value, line))
    return list(channels.values()), zone or _zone(root.find(".//LocalTimeParameters"))


def _seconds(time: float) -> float:
    return time / 1000 if time > 1e11 else time  # Some utilities write milliseconds.


def _with_periods(entry: Element, usual_s: float) -> Iterator[tuple[Element, float | None, float]]:
    """Each reading, with the start and length that it has if it states none: they follow on."""
    for block in entry.iter():
        if not (readings := block.findall("IntervalReading")):
            continue
        start_s = _seconds(_number(block, "interval/start", 0, 0)) or None
        length_s = usual_s or _number(block, "interval/duration", 0, 0) / len(readings)
        for reading in readings:
            yield reading, start_s, length_s
            if start_s := _seconds(_number(reading, "timePeriod/start", 0, start_s or 0)) or None:
                start_s += _number(reading, "timePeriod/duration", 0, length_s)


def _lines(text: str) -> Iterator[int]:
    line, at = 1, 0
    for found in _READING.finditer(text):
        line, at = line + text.count("\n", at, found.start()), found.start()
        yield line


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _number(element: Element, path: str, line: int, default: float | None = None) -> float:
    text = _text(element, path)
    if not text and default is not None:
        return default
    if not re.fullmatch(r"[+-]?[0-9]{1,18}(\.[0-9]*)?([eE][+-]?[0-9])?", text):
        place = f"line {line}: " if line else ""
        raise InputError(f'{place}{element.tag} has "{text[:30]}" as its {path}. Give a number.')
    return float(text)


def _links(entry: Element, *relations: str) -> set[str]:
    links = (link for link in entry.findall("link") if link.get("rel") in relations)
    return {link.get("href", "").rstrip("/") for link in links} - {""}


def _owners(
    block: Element, meters: list[Element], kinds: dict[Element, Element]
) -> tuple[Element | None, Element]:
    """The MeterReading that a block of readings belongs to, and its ReadingType."""
    places = _links(block, "self", "up")
    owners = [
        meter
        for meter in meters
        if places & _links(meter, "related")
        or any(place.startswith(f"{link}/") for link in _links(meter, "self") for place in places)
    ]
    meter = owners[0] if owners else meters[0] if len(meters) == 1 else None
    related = _links(block, "related") | (set() if meter is None else _links(meter, "related"))
    linked = [kind for entry, kind in kinds.items() if related & _links(entry, "self")]
    candidates = linked or list(kinds.values())
    if not kinds:
        return meter, block if meter is None else meter  # It states no unit, so one is asked for.
    keys = ("uom", "powerOfTenMultiplier", "flowDirection")
    if len({tuple(_text(kind, key) for key in keys) for kind in candidates}) > 1:
        raise InputError(
            "its links do not say which ReadingType, and so which unit, its readings have. "
            "Download one meter at a time, or as CSV."
        )
    return meter, candidates[0]


def _zone(clock: Element | None) -> str:
    hours = 0.0 if clock is None else _number(clock, "tzOffset", 0, 0) / 3600
    if clock is None or not 0 < abs(hours) <= 14:
        return "UTC"
    rule, has_summer = _text(clock, "dstStartRule").upper(), _number(clock, "dstOffset", 0, 0)
    if has_summer and rule in _AMERICAN_RULES and hours in _AMERICAN_ZONES:
        return _AMERICAN_ZONES[hours]
    if -hours in _AMERICAN_ZONES and (rule in _AMERICAN_RULES or not has_summer):
        # Some utilities count the offset westwards.
        zone = _AMERICAN_ZONES[-hours] if has_summer else offset_name(-hours)
        taken, other = (zone, offset_name(hours))[
            :: 1 if has_summer or rule in _AMERICAN_RULES[:2] else -1
        ]
        warnings.warn(
            f"its tzOffset of {hours:+g} hours may have the wrong sign for North America. It is "
            f'read with timezone = "{taken}". Set that to confirm it, or "{other}".',
            stacklevel=2,
        )
        return taken
    if has_summer and rule.startswith("3E0E") and hours in (1, 2):  # Europe's last Sunday in March.
        return SUMMER_ZONES[hours]
    return offset_name(hours)
