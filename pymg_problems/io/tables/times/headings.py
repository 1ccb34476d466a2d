"""The words, in many languages, for the parts of a time and for a step's start and end."""

import re
from itertools import pairwise

from pymg_problems.io.tables.table import Table
from pymg_problems.io.tables.units import unit_in, without_last_brackets

_PARTS = {
    "year": r"year|yr|yyyy|jjjj|jahr|année|año|anno|ano|jaar|år|rok|vuosi|год|年",
    "month": r"month|mo|monat|mois|m[eê]s|mese|maand|månad|måned|miesiąc|месяц|月",
    "day": r"day|dy|tag|jour|d[ií]a|giorno|dag|dzień|день|日",
    "hour": r"hours?( ?(ending|beginning|of (the )?(day|year)))?|hr|he|h"
    r"|stunde|heure|h?ora|uur|timme|godzina|час|時|(time|t) \(?h\)?",
    "minute": r"minutes?|min|(time|t) \(?min\)?",
    "period": r"(settlement |trading )?(period|interval)|step|time ?step|index|no\.?|nr\.?|t",
}
_END = r"end|ending|ende|einde?|fin|fine|fim|final|slut+|slut+t(?:id|e)\w*|koniec|końc\w+"
_END += r"|konec|loppu\w*|päätty\w+|конец|окончан\w+"
END_WORD = re.compile(
    rf"(?<![^\W_])({_END}|to|until|bis|tot|till?|hasta|até|he)(?![^\W_])"
    r"|(end|eind|slut+)(time|date|zeit|tijd|datum|dato)|(?-i:[a-z]End\b)|(period|intervall?)(en)?ende|終了|结束",
    re.I,
)
START_WORD = re.compile(r"start|begin|from|von|début|inizio|in[ií]cio|począt|開始|开始", re.I)
LOOKS_BACK = re.compile(
    r"\b(mean|average|sum|total)s? (of|over|for) the (preceding|previous|past|last) "
    r"(\d+ ?)?(hour|min|interval|period|step)"
    r"|\b(preceding|previous|past)[ -]hour (mean|average|sum)"
    r"|\b(hour|period|interval)[ -]ending\b|\bend of (the |each )?(hour|period|interval)"
    rf"|\b({_END}) (de[rsl]?|du|d[aeo]|dell|van|av|af)\b\W*(\w+ )?"
    r"\w*(period|périod|interva|pas\b|stunde)"
    rf"|(zeitstempel|horodat\w+|timestamps?|tijdstempel)\W+({_END})\b",
    re.I,
)


def part_in(table: Table, column: int) -> str | None:
    """Which part of the time a column holds, going by its legend or else its heading."""
    name = re.sub(r"[\s_]+", " ", table.names[column]).replace("[", "(").replace("]", ")")
    # Apart, DD is a wind's direction, TT a temperature and MM may be minutes.
    for pair in pairwise(text.upper() for text in table.names[max(column - 1, 0) : column + 2]):
        if name.upper() in pair and set(pair) in ({"MM", "DD"}, {"MM", "TT"}):
            return "month" if name.upper() == "MM" else "day"
    if name.upper() == "HH" and all(map(str.isdecimal, table.sample(column))):
        return "hour"
    legend = without_last_brackets(re.sub(r" *\{.*", "", table.legend(column)))
    for text in (legend, name, without_last_brackets(name)):
        for part, pattern in _PARTS.items():
            is_temperature = text == "T" or (text == "t" and (legend or text != name))
            is_measured = text != name and text != legend and unit_in(name)
            if re.fullmatch(pattern, text, re.I) and not is_temperature and not is_measured:
                return part
    return None
