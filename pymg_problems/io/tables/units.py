"""Units in headings and options, and their factors to kW, to a price a kWh and so on.

A column's unit is the first of: the option or the cells; the heading or a row of units; a remark or
legend that names the column; a column of units or types; a line above the table that names no
column. A remark on prices is not applied to a load, nor one in MW to a price.
"""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from pymg_problems.core.errors import InputError


class Unit(NamedTuple):
    text: str
    quantity: str
    factor: float = 1.0
    shift: float = 0.0
    per_step: bool = False
    """Whether it is an amount in each row's step, which becomes a rate an hour."""


_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}  # Nobody meters a site in milliwatts.
_CENTS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "öre", "øre", "ore", "rp", "gr"}
_CENTS |= {"c€", "€c", "€ct", "eurct", "ct€", "eurocent", "eurcent", "usc", "gbx"}
_CENTS |= {"rappen", "snt", "sentti", "senti", "sen", "paise", "paisa", "kuruş", "bani", "fillér"}
_CENTS |= {
    "grosz",
    "groszy",
    "hal",
    "centime",
    "centimes",
    "centavos",
    "cént",
    "céntimos",
    "kop",
    "коп",
}
# A code, a sign or a name of a main currency, or none at all.
_CURRENCY = re.compile(
    r"[A-Z]{3}|[A-Z]{0,2}[^\w\s]?|[円元원]|(?i:eur|euros?|usd|gbp|chf|dollars?|pounds?"
    r"|kr|kroner|kronor|[dns][keo]k|pln|zł|kč|ft|lei|fr|rs"
    r"|yen|yuan|руб|грн|тг|price|cost|rate)"  # noqa: RUF001
)
_THOUSANDS = re.compile(
    r"(?:['\u2019]?000s?|[x\xd7*] ?1[ ,.]?000|10\^?3|thousands?(?: of)?"
    r"|tsd\.?|tys\.?|тыс\.?|千(?=[kM])) ?(.+)"
    r"|(.+?) ?(?:[x\xd7*] ?1[ ,.]?000|['\u2019]000)",
    re.I,
)
_MASS_KG = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}
_STEP_HOURS = r"(?:/(?:step|interval|period|\d+min|hh))?"
_OTHERS: dict[str, tuple[Any, ...]] = {
    "%": ("share", 0.01),
    "pu": ("share", 1.0),
    "p.u.": ("share", 1.0),
    "m/s": ("speed", 1.0),
    "ms-1": ("speed", 1.0),
    "km/h": ("speed", 1 / 3.6),
    "kmh": ("speed", 1 / 3.6),
    "kph": ("speed", 1 / 3.6),
    "mph": ("speed", 0.44704),
    "mp/h": ("speed", 0.44704),
    **dict.fromkeys(["kn", "kt", "kts", "knots"], ("speed", 1852 / 3600)),
    **dict.fromkeys(
        ["c", "°c", "oc", "gradc", "degc", "celsius", "degreesc", "degreec"], ("temperature", 1.0)
    ),
    **dict.fromkeys(
        ["f", "°f", "degf", "fahrenheit", "degreesf"], ("temperature", 5 / 9, -160 / 9)
    ),
    **dict.fromkeys(["k", "kelvin"], ("temperature", 1.0, -273.15)),
    **dict.fromkeys(["va", "kva", "mva", "vah", "kvah"], ("apparent power", 1.0)),
    **dict.fromkeys(["var", "kvar", "mvar", "varh", "kvarh"], ("reactive power", 1.0)),
    "a": ("current", 1.0),
    "hz": ("frequency", 1.0),
    "amw": ("power", 1e3),  # An average megawatt.
    "m3": ("volume", 1.0),
    **dict.fromkeys(["v", "kv"], ("voltage", 1.0)),
}
_SPEEDS = {
    r"^(m|met(er|re)s?)/s(ec(ond)?)?$|^mps$": "m/s",
    r"^(km|kilomet(er|re)s?)/(hr|hour|u)$": "km/h",
    r"^mi(les?)?/(h|hr|hour)$": "mph",
}
_KWH = {f"{prefix}wh": kw for prefix, kw in _PREFIX.items()}
_KWH |= {f"{prefix}j": kw / 3600 for prefix, kw in _PREFIX.items()}
_KWH |= {"btu": 2.930711e-4, "kbtu": 0.2930711, "mmbtu": 293.0711, "cal": 4.184e-3 / 3600}
_AREAS_M2 = {"m2": 1.0, "cm2": 1e-4, "ft2": 0.09290304}
_HOURS = {"h": 1.0, "hr": 1.0, "hour": 1.0, "s": 1 / 3600, "d": 24.0, "day": 24.0}
_ENERGY = re.compile(
    rf"(?:({'|'.join(_KWH)})|([kmg]?)w(?:e|el|ac|dc|avg|med|méd)?)(?:/({'|'.join(_AREAS_M2)}))?"
    rf"(?:/({'|'.join(_HOURS)})|{_STEP_HOURS})"
)
_OTHER_SCRIPTS = {
    r"(?<![^\W\d_])([кМГ]?)Вт(?:[ ·*⋅.-]?(ч(?:ас)?|год|г)\b)?": None,  # noqa: RUF001
    r"(?:千瓦|キロワット)(?:小?[时時]|アワー)|(?<=[电電]量\()度": "kWh",
    r"κιλοβατώρ\w+|ك\.و\.س|ב?קוט\"ש": " kWh ",
    r"兆瓦小?[时時]": "MWh",
    r"千瓦|キロワット": "kW",
    r"兆瓦": "MW",
    r"(?<=/)м(?=2)": "m",
    r"\bм/с\b": "m/s",  # noqa: RUF001
}
_PREFIX_LETTERS = str.maketrans("KQКМГ", "kkkMG")  # noqa: RUF001
_BARE_UNITS = {"-", "unit", "units", "eur", "hz", "deg", "°", "hpa", "mbar", "mm", "€", "$", "£"}
_WATTS = re.compile(
    r"(?<![a-z])(kilo|quilo|mega|méga|giga)?[ -]?(?:watts?|vatios?)[ _-]?"
    r"(hours?|hrs?|stunden?|heures?|h?ora[s]?|ore|uur|itunti\w*|t?imm?(?:ar|er?))?(?![a-z])",
    re.I,
)
_BRACKETS = re.compile(r"[(\[{【]([^()\[\]{}【】]*)[)\]}】]")
_LIKE_A_UNIT = re.compile(r"^\w{1,5} ?/ ?\w|[kMG](W(?![pc]\b)|J\b)|(?i:watt)|^[\u0370-\u1fff .·]+$")
_NUMBER_AND_UNIT = re.compile(r"([+-]?\d(?:[\d.,' ]{0,20}\d)?) ?(W|[^\d\s.,:'+-][^\s,;]{1,11})")
_FRACTION = re.compile(r"(?:(0[.,]0*1)|1/(10+)|(万)) ?(?=[^\d.,])")


def _abbreviated(text: str) -> str:
    """With "kWh" for "kilowatt-hours", and so on."""

    def short(found: re.Match[str]) -> str:
        prefix = (found[1] or "")[:1].upper().translate(_PREFIX_LETTERS)
        return f" {prefix}W{'h' if found[2] else ''} "

    for pattern, latin in () if text.isascii() else _OTHER_SCRIPTS.items():
        text = re.sub(pattern, latin or short, text, flags=re.I)
    return re.sub(
        r"(?<![a-z])([kmg]?w)[ ·*.-]?h(?:rs?|ours?)?(?![a-z])",
        r"\1h",
        _WATTS.sub(short, text),
        flags=re.I,
    )


def parse_unit(text: str) -> Unit | None:
    if fraction := _FRACTION.match(text):  # As in "0.1 m/s".
        times = (
            1e4
            if fraction[3]
            else 1 / int(fraction[2])
            if fraction[2]
            else float(fraction[1].replace(",", "."))
        )
        unit = parse_unit(text[fraction.end() :])
        return unit and unit._replace(text=text, factor=unit.factor * times)
    if (many := _THOUSANDS.fullmatch(text)) and (unit := parse_unit(many[1] or many[2])):
        return unit._replace(text=text, factor=1e3 * unit.factor)
    key = re.sub(r"(^|[ _])(per|pro|par)[ _]", "/", _abbreviated(text).strip().casefold())
    key = re.sub(r"[\s^*·]|co2(eq?)?", "", key).replace("²", "2")
    key = re.sub("^(deg(rees?|rés?)?|grad(en|os|i)?)_?(?=celsius|fahrenheit|kelvin)", "", key)
    key = re.sub(r"(c?m)-2$", r"/\1~", key).replace("~", "2")
    for pattern, short in _SPEEDS.items():
        key = re.sub(pattern, short, key)
    if key in _OTHERS:
        return Unit(text, *_OTHERS[key])
    if (match := _ENERGY.fullmatch(key)) and (match[1] or not match[4]):
        energy, prefix, area, time = match.groups()
        factor = _KWH[energy] / _HOURS.get(time, 1) if energy else _PREFIX[prefix]
        if area:  # Here a small m does mean milli.
            factor *= 1e3 / _AREAS_M2[area] * (1e-9 if text.startswith("mW") else 1)
        return Unit(text, "irradiance" if area else "power", factor, 0.0, bool(energy and not time))
    if match := re.fullmatch(r"([km]?)w(h?)/([km]?)w[pc]?", key):
        return Unit(text, "yield", _PREFIX[match[1]] / _PREFIX[match[3]], per_step=bool(match[2]))
    if match := re.fullmatch(r"([^/\d]{0,9})/([kmg]?)wh", key):
        amount, per_kwh = match[1].rstrip("."), 1 / _PREFIX[match[2]]
        if amount in _MASS_KG:
            return Unit(text, "emission", _MASS_KG[amount] * per_kwh)
        return Unit(text, "price", (0.01 if amount in _CENTS else 1.0) * per_kwh)
    return None


def number_and_unit(cell: str) -> tuple[str, str] | None:
    """The two parts of a cell such as "1.5 kWh". A lone letter but W is more often a flag."""
    found = _NUMBER_AND_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found and _is_known(found[2]) else None


@lru_cache(maxsize=64)
def _is_known(text: str) -> bool:
    return parse_unit(text) is not None


def named_unit(text: str) -> Unit:
    if unit := parse_unit(text):
        return unit
    raise InputError(
        f'unit "{text}" is unknown. Give one such as "W", "MW", "kWh", "EUR/MWh", "ct/kWh", '
        '"g/kWh" or "%", or use scale.'
    )


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    return bool(_BRACKETS.fullmatch(cell) or parse_unit(cell)) or cell.casefold() in _BARE_UNITS


def unit_in(heading: str) -> Unit | None:
    """The unit in a heading such as "Load [MW]", "load_kw", "Price in ct/kWh" or "kWh used"."""
    if not heading.isascii():
        heading = re.sub(r"(?<=[(\[]) | (?=[)\]])", "", _abbreviated(heading))
    for text in reversed(_BRACKETS.findall(heading)):
        text = re.sub("^(in|en) ", "", text)
        if (unit := parse_unit(text)) and text not in ("A", "a"):  # "Load (A)" may be a name.
            return unit
    spaced = re.sub(
        r"(?<=[a-z]{2})(?<!k)(?=[kKMG]?Wh\b|[kKMG]W\b|[KM]wh?\b|EUR)", " ", _abbreviated(heading)
    )
    spaced = re.sub(r"(?<=[a-z]{2})(?=kwh\b)|(?<=[a-z][^\Wkmg_])(?=wh\b)", " ", spaced)
    spaced = re.sub(
        r"(?<=[\u3040-\ud7af])(?<!万)(?=[kMG]W)|(?<=[Wh])(?=[\u3040-\ud7af])", " ", spaced
    )
    spaced = re.sub(r"[ _]*(/|[ _](per|pro|par)[ _])[ _]*", "/", spaced, flags=re.I)
    spaced = re.sub(r"(?<![a-z])(k?g|t|lbs?)[ _]?co2(eq?)?", r"\1", spaced, flags=re.I)
    amounts = "|".join(
        map(re.escape, [*_CENTS, *_MASS_KG, "eur", "usd", "gbp", "chf", "€", "$", "£"])
    )
    spaced = re.sub(rf"(?<![^\W_])({amounts})[ _]([km]wh)\b", r"\1/\2", spaced, flags=re.I)
    words = [word for word in re.split(r"[\s_,;:=()\[\]]+|-(?!2)", spaced) if word]
    is_power = re.search("power|load|demand|watt|leistung|puissance", heading, re.I)
    for position, word in reversed(list(enumerate(words))):
        # In "P/kW" the stroke comes before the unit. In "Energy/kWh" too, but not in "Price/kWh".
        name, _, tail = word.partition("/")
        is_divided = re.fullmatch(
            "energ.*|load|last|power|leistung|e|consumption|verbrauch", name, re.I
        )
        unit = parse_unit(tail if is_divided and tail else word) or parse_unit(f"/{tail}")
        unit = unit or (parse_unit(tail) if tail else None)
        is_letter = len(word) == 1 and word != "%"
        if unit and (not is_letter or (word in "Ww" and (position == len(words) - 1 or is_power))):
            if unit.per_step and re.search("price|preis|prix|precio|tarif", heading, re.I):
                return parse_unit(f"/{unit.text}")
            return unit
    return None


def unknown_unit_in(heading: str) -> str | None:
    """What stands in brackets as a unit of energy or speed does, but cannot be read."""
    odd = filter(_LIKE_A_UNIT.search, _BRACKETS.findall(heading))
    return next((text for text in odd if len(text) < 20 and not unit_in(f"({text})")), None)


def unknown_currency(unit: Unit) -> str | None:
    """It may be a hundredth of the main one."""
    name = re.split(r"/|(?:^|[ _])(?:per|pro|par)[ _]", unit.text)[0].strip(". ")
    is_known = name.casefold().replace(" ", "") in _CENTS or _CURRENCY.fullmatch(name)
    return name if unit.quantity == "price" and not is_known else None


def without_last_brackets(heading: str) -> str:
    return re.sub(rf"\s*{_BRACKETS.pattern}$", "", heading)


def without_unit(heading: str) -> str:
    bare = _BRACKETS.sub("", heading).strip()
    if bare == heading and (unit := unit_in(heading)):
        return re.sub(rf"[ _,/]*(in )?{re.escape(unit.text)}$", "", heading)
    return bare
