"""Find the table among a file's rows: its headings, its units and its data."""

import re
import warnings
from collections import Counter

import numpy as np

from pymg_problems.core.errors import InputError, first_few
from pymg_problems.io.tables.blocks import choose_a_block, chosen_blocks
from pymg_problems.io.tables.cells import Kind, kind_of
from pymg_problems.io.tables.options import TableOptions
from pymg_problems.io.tables.rows import SPACES, Row, Rows
from pymg_problems.io.tables.table import TIME_WORD, Table, cell_in, spread_rows, without_units
from pymg_problems.io.tables.units import is_unit, unit_in

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|avg|mean|mittelwert"
    r"|moyenne|min|max|minimum|maximum|count)\b",
    re.I,
)
_RULE = re.compile(r"[*=_]{3,}|[-+|:]{5,}")
_HOUR_AS_NUMBER = re.compile(r"[0-2][0-9]\.?(00|15|30|45)|[0-9]{1,2}\.")
_NEARLY_A_NUMBER = re.compile(
    r"([^\W\d]{1,7}\.? |[~<>$€£])?[+-]?(\d[\d.,]*|inf(inity)?) ?\S{0,3}", re.I
)


def _is_remark(row: Row) -> bool:
    if set(row.cells[0]) == {"#"} and len(row.cells[0]) > 3 and kind_of(row.cells[-1]) == "number":
        return False  # What a spreadsheet shows for a date that does not fit its column.
    return row.cells[0].startswith(("#", "//")) and kind_of(row.cells[0]) != "missing"


def _is_rule(row: Row) -> bool:
    """A line drawn under the headings. Up to three hyphens are a missing value."""
    return row.cells[0][:1] in "-*=_" and bool(_RULE.fullmatch("".join(row.cells)))


def _outline(cell: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell))


def _is_summary(row: Row) -> bool:
    return any(_SUMMARY.match(cell) for cell in row.cells[:2])


def _column_kinds(rows: list[Row]) -> list[Kind]:
    """What most rows of data hold in each column."""
    sample = [list(map(kind_of, row.cells)) for row in spread_rows(rows) if not _is_remark(row)]
    sample = [kinds for kinds in sample if "number" in kinds]
    if not sample:
        raise InputError("it has no rows of numbers. Check the export.")
    dated = [kinds for kinds in sample if "stamp" in kinds]
    sample = dated if 3 * len(dated) > len(sample) else sample
    sample = sample[len(sample) // 4 :]  # What stands above the table has no say.
    counts: list[Counter[Kind]] = [Counter() for _ in range(max(map(len, sample)))]
    for kinds in sample:
        for count, kind in zip(counts, kinds, strict=False):
            count[kind] += kind not in ("empty", "missing")
    return [count.most_common(1)[0][0] if count.total() else "empty" for count in counts]


class _Shape:
    """Tells rows of data from the others."""

    def __init__(self, kinds: list[Kind], middle_row: Row) -> None:
        self.usual_row = middle_row
        self.is_named_like_a_total = _is_summary(middle_row)  # As in "Total load, 12:00, 5".
        self.stamps = [column for column, kind in enumerate(kinds) if kind == "stamp"]
        self.numbers = [column for column, kind in enumerate(kinds) if kind == "number"]

    def surely_fits(self, row: Row) -> bool:
        found = [kind_of(cell_in(row, column)) for column in self.numbers]
        return (
            not _is_remark(row)
            and all(kind_of(cell_in(row, column)) == "stamp" for column in self.stamps)
            and "number" in found
            and (bool(self.stamps) or set(found) <= {"number", "missing"})
        )

    def may_fit(self, row: Row) -> bool:
        """Also true of a damaged row, which must be reported rather than passed over."""
        if _is_remark(row) or (_is_summary(row) and not self.is_named_like_a_total):
            return False
        cells = [cell_in(row, column) for column in self.numbers]
        found = [kind_of(cell) for cell in cells]
        if self.stamps:
            stamp = cell_in(row, self.stamps[0])
            is_dated = kind_of(stamp) == "stamp" and stamp[0].isdigit() and len(stamp) < 60
            has_numbers = "number" in found and any(map(str.isdigit, stamp))
            is_usual = _outline(stamp) == _outline(cell_in(self.usual_row, self.stamps[0])) != ""
            return (
                has_numbers
                or (is_usual and kind_of(stamp) == "stamp")
                or (is_dated and (len(row.cells) > 1 or not re.search("[a-z]{4}", stamp)))
            )
        if len(cells) == 1:
            return found[0] in ("number", "missing") or bool(_NEARLY_A_NUMBER.fullmatch(cells[0]))
        n_fitting = found.count("number") + found.count("missing")
        return found[0] == "number" or 2 * n_fitting >= len(found)

    def is_subheading(self, upper: Row, row: Row) -> bool:
        """Whether `row` gives units, or the like, for the headings in `upper`."""
        headings = [cell_in(upper, column) for column in self.numbers]
        last = headings[-1] if headings else ""
        if row.line > upper.line + 1 or not last or kind_of(last) == "number":
            return False
        cells = [cell for column in self.numbers if (cell := cell_in(row, column))]
        is_unnamed = any(
            cell_in(upper, column) and not cell_in(row, column) for column in self.stamps
        )
        return is_unnamed or 2 * sum(map(is_unit, cells)) >= len(cells)


def _first_data_row(rows: list[Row], shape: _Shape) -> int:
    first = next((n for n, row in enumerate(rows) if shape.surely_fits(row)), None)
    if first is None:  # Columns may take turns to be empty.
        first = next((n for n, row in enumerate(rows) if shape.may_fit(row)), None)
    if first is None:
        raise InputError("no row has a number in each column of numbers. Check the export.")
    while first and shape.may_fit(rows[first - 1]):
        is_heading = first == 1 and not shape.stamps and rows[0].cells[0][:1].isalpha()
        if is_heading and kind_of(rows[0].cells[0]) == "text":  # Such as "Meter 1".
            break
        first -= 1
    return first + _is_numbered_heading(rows, first, shape)


def _is_numbered_heading(rows: list[Row], first: int, shape: _Shape) -> bool:
    """Whether what looks like the first row of data is a heading such as ",0" or "Day,1,2,3"."""
    cells, rest = rows[first].cells, spread_rows(rows[first + 1 :])
    if not rest or any(kind_of(cell) == "stamp" for cell in cells):
        return False
    hours = [cell for cell in cells if _HOUR_AS_NUMBER.fullmatch(cell)]
    if len(set(hours)) > 22 and kind_of(cells[0]) != "number" and hours[0][0] in "01":
        return bool((np.diff(np.array(hours[:-1], float)) > 0).all() and float(hours[0]) <= 100)
    wholes = {n: int(cell) for n, cell in enumerate(cells) if re.fullmatch("[0-9]{1,9}", cell)}
    numbers = list(wholes.values())
    counts = bool(numbers) and numbers[0] < 2 and bool((np.diff(numbers) == 1).all())
    if not numbers or any(kind_of(c) == "number" for n, c in enumerate(cells) if n not in wholes):
        return False
    upper = rows[first - 1] if first else None
    if upper and not _is_remark(upper) and all(cell_in(upper, column) for column in wholes):
        return False
    if 0 not in wholes:  # A corner that is empty, or names the first column.
        if 0 in shape.numbers:
            return bool(cells[0]) or counts or rest[0].cells[0] in ("0", "1")
        return counts and (len(numbers) > 3 or not cells[0])
    under = [cell for row in rest for cell in row.cells if kind_of(cell) == "number"]
    if not counts or not all("." in cell or "," in cell for cell in under):
        return counts and len(numbers) > 3
    if len(numbers) > 1:
        return True
    if numbers == [0] and any(re.search(r"[.,]0$", cell) for cell in under):
        return True  # What writes 2.0 for two would write 0.0 for a value of zero.
    if numbers == [0] and len(under) > 9:
        raise InputError(
            f'line {rows[first].line}: "0" may be the heading that pandas writes, or the first '
            f"value. Set header_line = {rows[first].line} for a heading, or 0 for a value."
        )
    return False


def _is_undated_data(row: Row, body: list[Row], shape: _Shape) -> bool:
    """Whether a row next to the data has no time, but numbers like theirs."""
    if not shape.stamps or _is_remark(row) or _is_summary(row):
        return False
    if any(TIME_WORD.search(cell) and " " not in cell for cell in row.cells):
        return False
    if any(kind_of(cell_in(row, column)) == "text" for column in shape.numbers):
        return False

    def size(cell: str) -> int:
        """Digits before the mark, which need no knowledge of the decimal mark."""
        return len(re.split(r"[.,]", cell.lstrip("+-"))[0])

    def is_like_the_data(column: int) -> bool:
        cells = (cell_in(other, column) for other in spread_rows(body))
        sizes = [size(cell) for cell in cells if kind_of(cell) == "number"]
        return size(cell_in(row, column)) <= max(sizes, default=0)

    filled = [column for column in shape.numbers if kind_of(cell_in(row, column)) == "number"]
    return bool(filled) and all(map(is_like_the_data, filled))


def _counts_columns(row: Row, shape: _Shape) -> bool:
    """As in "Day,1,2,3" or ",0"."""
    cells = [cell for column in shape.numbers if (cell := cell_in(row, column))]
    return (len(cells) > 1 or row.line == 1) and any(
        cells == [str(n + base) for n in range(len(cells))] for base in (0, 1)
    )


def _check_ends(rows: list[Row], first: int, stop: int, shape: _Shape, is_told: bool) -> None:
    """A first or last row that has lost its time leaves no gap to give it away."""
    body, top = rows[first:stop], first
    while top and _is_undated_data(rows[top - 1], body, shape):
        top -= 1
    if top < first and not is_told and not _counts_columns(rows[top], shape):
        row, upper = rows[top], rows[top - 1] if top else Row(0, [])
        time = cell_in(row, shape.stamps[0])
        is_headed = bool(TIME_WORD.search(cell_in(upper, shape.stamps[0]))) and all(
            kind_of(cell_in(upper, column)) == "text" for column in shape.numbers
        )
        cause = f'line {row.line} has numbers like the data, but "{time[:40]}" for a time'
        heading = f"set header_line = {rows[first - 1].line}"
        if is_headed:
            raise InputError(
                f"{cause}. Correct it, or remove the line. If it is a heading, {heading}."
            )
        warnings.warn(
            f"{cause}, so it is taken as a heading. If it is data, correct it. If not, {heading}.",
            stacklevel=2,
        )
    is_next = stop < len(rows) and rows[stop].line == rows[stop - 1].line + 1
    if is_next and _is_undated_data(rows[stop], body, shape):
        warnings.warn(
            f"line {rows[stop].line} has numbers like the data, but no time, so it is left out as "
            "a footer. If it is data, correct it.",
            stacklevel=2,
        )


def _without_digits(row: Row) -> list[str]:
    return [re.sub(r"\d+", "0", cell) for cell in row.cells]


def _split_off_titles(
    rows: list[Row], head: list[Row], names: list[str], shape: _Shape, source: list[Row]
) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the titles that stand between their blocks."""
    if not head:
        return [row for row in rows if not _is_remark(row)], []
    repeats = {tuple(row.cells) for row in head if not shape.surely_fits(row)}
    used = [c for c in (*shape.stamps, *shape.numbers) if c < len(names)] or range(len(names))
    headings = [(column, names[column].lower()) for column in used]
    is_named = any(kind_of(name) == "text" for _, name in headings)
    outlines = {tuple(_without_digits(row)) for row in head}
    widths = {len(row.cells) for row in head if row.cells != names}
    units = {unit_in(" ".join(row.cells)) for row in head[-20:]} | {None}

    def is_like_a_title(row: Row) -> bool:
        """Where the rows have times, a damaged one that passes for a title still leaves a gap."""
        return bool(shape.stamps) and 1 in widths and len(row.cells) == 1

    def is_like_headings(row: Row) -> bool:
        if not shape.stamps or cell_in(row, shape.stamps[0])[:1].isdigit():
            return False
        cells = [cell_in(row, column) for column in used]
        are_words = all(kind_of(cell) == "text" for cell in cells) and not _is_summary(row)
        return are_words and len(row.cells) == len(names) not in widths

    body: list[Row] = []
    titles: list[Row] = []
    is_before_headings = False
    over_times = [(c, name) for c, name in headings if c in shape.stamps and name]
    for row in reversed(rows):
        if is_named and all(cell_in(row, c).lower() == name for c, name in headings):
            is_before_headings = True
        elif tuple(row.cells) in repeats or _is_remark(row):
            continue
        elif (
            len(row.cells) > 1
            and (
                (over_times and all(cell_in(row, c).lower() == name for c, name in over_times))
                or (is_like_headings(row) and not is_before_headings)
            )
            and not shape.may_fit(row)
        ):
            raise InputError(
                f"line {row.line}: a block with other headings begins ({first_few(row.cells)}). "
                f"{choose_a_block(source)}"
            )
        elif ((is_before_headings or is_like_a_title(row)) and not shape.may_fit(row)) or (
            len(row.cells) in widths
            and (len(row.cells) == 1 or not row.cells[0][:1].isdigit())
            and tuple(_without_digits(row)) in outlines
            and not shape.surely_fits(row)
        ):
            if not _is_summary(row):
                titles.append(row)
        else:
            body.append(row)
            is_before_headings = False
    for row in titles:
        if (unit := unit_in(" ".join(row.cells))) not in units and unit:
            raise InputError(
                f"line {row.line}: a block in {unit.text} begins, which the first block is not "
                f"in. {choose_a_block(source)}"
            )
    return body[::-1], titles[::-1]


def find_table(source: Rows, options: TableOptions) -> Table:
    everything, cell_units = without_units(source.rows)
    rows = [row for row in everything if not _is_rule(row)] or everything
    header_line = options.header_line
    if source.is_json:
        header_line = 0
    elif options.block is not None:
        rows = chosen_blocks(rows, options.block)
    kinds = _column_kinds([row for row in rows if row.line > (header_line or 0)])
    later = rows[len(rows) // 2 :]
    usual = next((row for row in later if "number" in map(kind_of, row.cells)), later[0])
    shape = _Shape(kinds, usual)
    if header_line is None:
        first = _first_data_row(rows, shape)
    else:
        first = sum(row.line <= header_line for row in rows)
        if (
            first
            and not source.is_json
            and not _is_undated_data(rows[first], rows[first + 1 :], shape)
        ):
            first += shape.is_subheading(rows[first - 1], rows[first])
    stop = len(rows)
    while stop > first + 1 and not shape.may_fit(rows[stop - 1]):
        stop -= 1
    _check_ends(rows, first, stop, shape, is_told=header_line is not None)
    above = rows[:first]
    names, units = _take_headings(above, shape, len(kinds))
    body, titles = _split_off_titles(rows[first:stop], rows[:first], names, shape, everything)
    if not body:
        raise InputError("it has no rows of numbers under its headings. Check the export.")
    if source.separator == SPACES and len(names) == len(kinds) - 1 and shape.stamps[:2] == [0, 1]:
        names.insert(1, "")  # One heading stands over the date and the time.
    _check_widths(body, names, source.separator)
    width = max(len(kinds), len(names))
    table = Table(
        names=names + [""] * (width - len(names)),
        units=units + [""] * (width - len(units)),
        above=above,
        rows=body,
        kinds=[kinds[column] if column < len(kinds) else "empty" for column in range(width)],
        separator=source.separator,
        decimal=options.decimal,
        below=rows[stop:],
        titles=titles,
        source=everything,
        cell_units=cell_units,
    )
    table.keep(options.where)
    return table


def _take_headings(above: list[Row], shape: _Shape, width: int) -> tuple[list[str], list[str]]:
    """Remove the headings and their units from the end of `above`."""
    # A remark holds the headings only if it is wide enough, and no other row is.
    while above and _is_remark(above[-1]):
        rivals = (row for row in above if not _is_remark(row) and len(row.cells) >= width)
        if len(above[-1].cells) >= width and not any(rivals):
            break
        above.pop()
    units: list[str] = []
    while len(above) > 1 and shape.is_subheading(above[-2], above[-1]):
        cells = above.pop().cells
        units = units if any(map(unit_in, units)) else cells
    if not above or len(above[-1].cells) == 1 < width:  # That is a title.
        return [], units
    first, *others = above.pop().cells
    others += [""] * (min(len(units), width) - len(others) - 1)  # Only the units head these.
    return [first.lstrip("#/ "), *others], units


def _check_widths(body: list[Row], names: list[str], separator: str) -> None:
    """A number that is split in two, or a cell that is lost, would shift the others."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    width = len(names) or usual
    for row in body:
        surplus = row.cells[width:]
        is_split = separator == "," and any(cell[:1].isdigit() for cell in surplus)
        if is_split or (separator == SPACES and len(row.cells) != width):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
                "Give each column a heading, and separate them by semicolons if cells hold "
                "commas or spaces. If the headings are elsewhere, set header_line."
            )
