"""Files that hold several series one below another: in blocks, or told apart by a column.

Blocks whose rows have only times of day take their dates from their titles. In `where`, a column
with no heading goes by its position.
"""

import json
import re
from collections import defaultdict
from collections.abc import Collection
from itertools import takewhile
from operator import eq
from typing import NamedTuple

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.core.errors import InputError, first_few
from pymg_problems.io.tables.cells import kind_of
from pymg_problems.io.tables.options import TableOptions
from pymg_problems.io.tables.rows import Row
from pymg_problems.io.tables.table import Table, cell_in, spread_rows

_MOST_SERIES = 200


class Block(NamedTuple):
    head: list[Row]
    """Its titles and headings."""
    body: list[Row]


def blocks_of(rows: list[Row]) -> list[Block]:
    """A block ends at a row of words, or where the times begin again."""

    def time_in(row: Row) -> list[str]:
        return [cell for cell in row.cells[:8] if len(cell) < 60 and kind_of(cell) == "stamp"]

    numeric = [row for row in spread_rows(rows) if "number" in map(kind_of, row.cells)]
    timed = [row for row in numeric if time_in(row)]
    is_timed = 2 * len(timed) > len(numeric)
    blocks, head, last = [Block([], [])], [], None
    for row in rows:
        kinds, time = list(map(kind_of, row.cells[:40])), time_in(row) if is_timed else []
        if is_timed:
            is_data = bool(time) and (
                "number" in kinds or (last is not None and "text" not in kinds)
            )
            is_data &= kinds.count("stamp") < 12 or "number" in kinds
        else:
            is_data = kinds[0] in ("number", "missing") or 2 * kinds.count("number") > len(kinds)
        if not is_data or row.cells[0].startswith("#"):
            head.append(row)
            continue
        body = blocks[-1].body
        begins_again = len(body) > 1 and time != last and time == time_in(body[0])
        if not body:
            blocks[-1].head.extend(head)
        elif head or (is_timed and begins_again):
            blocks.append(Block(head, []))
        blocks[-1].body.append(row)
        head, last = [], time
    return [block for block in blocks if block.body]


def _text(row: Row) -> str:
    return ", ".join(filter(None, row.cells))


def _is_titled(block: Block, words: str) -> bool:
    pattern = rf"(?<!\w){re.escape(words)}(?!\w)"
    return any(re.search(pattern, _text(row), re.I) for row in block.head)


def block_choices(rows: list[Row]) -> str | None:
    """None if there is but one block."""
    blocks = blocks_of(rows)
    heads = [list(map(_text, block.head)) for block in blocks]

    def described(number: int, block: Block) -> str:
        own = [text for text in heads[number - 1] if not all(text in head for head in heads)]
        first, last = block.body[0], block.body[-1]
        values = first_few((cell for cell in first.cells if kind_of(cell) == "number"), 4)
        sign = f"under {own[0][:50]}" if own else f"from {values}"
        return f"{number} (lines {first.line} to {last.line}, {sign})"

    if len(blocks) < 2:
        return None
    # Where a few titles come again and again, as for each day, each stands for all its blocks.
    kinds = dict.fromkeys(block.head[-1].cells[0] for block in blocks if block.head)
    for titles in (kinds, dict.fromkeys(head[-2] for head in heads if len(head) > 1)):
        counts = [sum(_is_titled(block, title) for block in blocks) for title in titles]
        if 1 < len(titles) < len(blocks) == sum(counts) and min(counts) > 1:
            quoted = (json.dumps(title, ensure_ascii=False) for title in titles)
            return first_few((f"{t} ({n} blocks)" for t, n in zip(quoted, counts, strict=True)), 8)
    return first_few((described(*pair) for pair in enumerate(blocks, 1)), 8)


def chosen_blocks(rows: list[Row], wanted: int | str | list[int]) -> list[Row]:
    blocks = blocks_of(rows)
    if isinstance(wanted, str):
        chosen = [block for block in blocks if _is_titled(block, wanted)]
    else:
        numbers = sorted({wanted} if isinstance(wanted, int) else set(wanted))
        chosen = [blocks[n - 1] for n in numbers if 1 <= numbers[0] <= numbers[-1] <= len(blocks)]
    if not chosen:
        choices = block_choices(rows)
        remedy = f"Set block to one of: {choices}." if choices else "It has only one. Remove block."
        raise InputError(
            f"block is {json.dumps(wanted, ensure_ascii=False)}, but the file has no such block. "
            f"{remedy}"
        )
    later = (row for block in chosen[1:] for row in (*block.head, *block.body))
    return [*_standing_alone(chosen[0], blocks[0]), *later]


def _standing_alone(block: Block, first: Block) -> list[Row]:
    """A block's rows, under those of the file's first lines that it does not have anew."""
    head, body = block
    if body is first.body:
        return head + body
    head = [
        row
        for row in head
        if "number" not in map(kind_of, row.cells) or row.line > body[0].line - 1 - len(first.head)
    ]
    width = len(body[0].cells)
    has_headings = any(
        len(row.cells) >= width and kind_of(row.cells[-1]) != "number" for row in head
    )
    if first.head and not has_headings and len(first.head[-1].cells) >= width:
        titles = first.head[:-1]
        return [*titles[: max(len(titles) - len(head), 0)], *head, first.head[-1], *body]
    return [*first.head[: max(len(first.head) - len(head), 0)], *head, *body]


def choose_a_block(rows: list[Row]) -> str:
    """The remedy for blocks that do not make one series."""
    choices = block_choices(rows)
    if choices is None:
        return "Save each block to a file of its own."
    return f"Set block to one of: {choices}. Or save each block to a file of its own."


def choose_a_series(
    table: Table,
    options: TableOptions,
    taken: Collection[int],
    lines: IntArray,
    seconds: FloatArray,
) -> str | None:
    """The remedy for rows that share their times, if the file shows how they differ.

    The columns in `taken` hold the times or the values.
    """
    rows = {row.line: row for row in table.rows}
    if table.series_lines or not rows.keys() >= set(lines):
        return None
    best: tuple[float, int, dict[str, set[float]]] | None = None
    for column, kind in enumerate(table.kinds):
        cells = set(table.sample(column))
        is_name = kind == "text" or (kind == "number" and all(map(str.isdigit, cells)))
        if column in taken or not is_name or not 1 < len(cells) <= min(_MOST_SERIES, len(rows) / 2):
            continue
        times = defaultdict(set)
        for line, second in zip(lines, seconds, strict=True):
            times[cell_in(rows[line], column)].add(second)
        told = sum(map(len, times.values()))
        # Of equals, words rather than numbers, and not a column of units or flags.
        rank = told + (kind == "text") / 2 + min(max(map(len, times)), 40) / 100
        is_telling = told >= (1.4 * len(set(seconds)) if kind == "text" else len(lines))
        if is_telling and (best is None or rank > best[0]):
            best = rank, column, times
    if best is not None and best[1] in map(table.selector, options.where):
        return None  # These are the series that were asked for.
    if best is not None:
        return f"The rows hold several series. {where_choices(table, best[1], _joined(best[2]))}"
    kept = [row for row in table.source if row.line in rows or kind_of(row.cells[0]) == "text"]
    if len(blocks_of(kept)) > 1 and (choices := block_choices(table.source)):
        return f"The rows hold several series. Set block to one of: {choices}."
    return None


def where_choices(table: Table, column: int, choices: list[list[str]]) -> str:
    key = json.dumps(str(table.choice(column)), ensure_ascii=False)
    first, *others = (json.dumps(c if len(c) > 1 else c[0], ensure_ascii=False) for c in choices)
    return f"Set where = {{ {key} = {first} }}, or in its place: {first_few(others, 12)}."


def _joined(times: dict[str, set[float]]) -> list[list[str]]:
    """Registers that take turns, as by day and by night, make one series with the most alike."""

    def likeness(a: str, b: str) -> tuple[int, int]:
        words = (set(re.findall(r"\w+", text)) for text in (a, b))
        return len(set.intersection(*words)), sum(1 for _ in takewhile(bool, map(eq, a, b)))

    groups: list[list[str]] = []
    for name, own in times.items():
        free = [g for g in groups if all(own.isdisjoint(times[other]) for other in g)]
        likest = max(free, key=lambda group: likeness(group[0], name), default=None)
        if likest is not None and any(likeness(likest[0], name)):
            likest.append(name)
        else:
            groups.append([name])
    return groups
