"""The value of one expression of a .m file. Only `arithmetic`'s functions can be called."""

import re
from typing import Any

import numpy as np

from pymg_problems.io.nets import arithmetic
from pymg_problems.io.nets.arithmetic import ALL, OPERATORS, UnreadableError, joined, matrix

NAME = r"[A-Za-z]\w*"
STRING = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
JOINED = "\f"
"""Stands for "..." and its line's end, so that lines can still be counted."""
_SPACE = re.compile(r"[^\S\n]*")
_NUMBER = re.compile(r"(\d+(\.(?![*/^'])\d*)?|\.\d+)([eEdD][-+]?\d+)?(?![\w.]\d|\w)")
_OPERATOR = re.compile("|".join(map(re.escape, sorted(OPERATORS, key=len, reverse=True))))
_ROW = re.compile(r"[-+\d.,eEInf \t\f]*(?=[;\n\]])")
_POWER, _SPAN = OPERATORS["^"][0], OPERATORS[":"][0]


class Expression:
    """Reads `text` from the left. Between square brackets, a space can part two values."""

    def __init__(self, text: str, variables: dict[str, Any]) -> None:
        self.text, self.variables, self.at = text, variables, 0
        self.cells = 0
        """A measure of the work done."""
        self._ends: list[int] = []

    def _next(self) -> int:
        found = _SPACE.match(self.text, self.at)
        return found.end() if found else self.at

    def take(self, pattern: str | re.Pattern[str], after_space: bool = True) -> str:
        """The text that matches here, or nothing."""
        found = re.compile(pattern).match(self.text, self._next() if after_space else self.at)
        self.at = found.end() if found else self.at
        return found[0] if found else ""

    def expect(self, pattern: str) -> None:
        if not re.compile(pattern).match(self.text, self._next()):
            rest = self.text[self.at :].strip().split("\n")[0]
            raise UnreadableError(f'"{rest:.30}" cannot be read' if rest else "it ends too soon")
        self.take(pattern)

    def whole(self) -> Any:
        value = self.value()
        self.expect(r"\Z")
        return value

    def value(self, level: int = 0, in_row: bool = False) -> Any:
        left = self._signed(in_row, level > _POWER)
        while found := _OPERATOR.match(self.text, start := self._next()):
            own, apply = OPERATORS[found[0]]
            is_sign = (
                found[0] in "+-"
                and start > self.at
                and self.text[found.end() : found.end() + 1].strip()
            )
            if own < level or (in_row and is_sign):
                break
            self.at = found.end()
            operands = [left, self.value(own + 1, in_row)]
            if own == _SPAN and self.take(":"):
                operands.append(self.value(own + 1, in_row))
            left = self._counted(apply(*operands))
        return left

    def _counted(self, value: Any) -> np.ndarray:
        value = matrix(value)
        self.cells += value.size
        if self.cells > 4 * arithmetic.MAX_CELLS:
            raise UnreadableError("it asks for too much arithmetic")
        return value

    def _signed(self, in_row: bool, is_exponent: bool) -> Any:
        if sign := self.take("[-+~!]"):
            operand = arithmetic.numbers(self.value(_POWER + is_exponent, in_row))
            return -operand if sign == "-" else operand if sign == "+" else operand == 0
        value = self._operand(in_row)
        while not is_exponent and self.take(r"\.?'", after_space=False):
            value = matrix(value).T
        return value

    def _operand(self, in_row: bool) -> Any:
        if number := self.take(_NUMBER):
            return matrix(float(number.lower().replace("d", "e")))
        if text := self.take(STRING):
            return text[1:-1]
        if self.take(r"\["):
            return self._table()
        if name := self.take(NAME):
            return self._named(name, in_row)
        self.expect(r"\(")
        value = self.value()
        self.expect(r"\)")
        return value

    def _named(self, name: str, in_row: bool) -> Any:
        if name == "end" and self._ends:
            return matrix(float(self._ends[-1]))
        if name not in self.variables:
            if name in arithmetic.CONSTANTS:
                return matrix(arithmetic.CONSTANTS[name])
            if name == "struct":
                is_empty = self.take(r"\(\s*\)") or not self.take(r"\(")
                pairs = [] if is_empty else self.arguments(None)
                return dict(zip(pairs[::2], pairs[1::2], strict=True))
            if name not in arithmetic.FUNCTIONS:
                raise UnreadableError(f'it uses "{name:.40}", which is not known')
            self.expect(r"\(")
            return self._counted(arithmetic.FUNCTIONS[name](*self.arguments(None)))
        value = self.variables[name]
        while isinstance(value, dict) and (field := self.take(rf"\.{NAME}", after_space=False)):
            name += field
            value = value.get(field[1:], UnreadableError(f"it uses {name:.40}, which is not set"))
        if isinstance(value, UnreadableError):
            raise value
        if self.take(r"\(", after_space=not in_row):
            return self._counted(arithmetic.taken(matrix(value), self.arguments(matrix(value))))
        return value

    def arguments(self, table: np.ndarray | None) -> list[Any]:
        """Up to the closing parenthesis. They are indices if there is a `table`."""
        found: list[Any] = []
        while not found or self.take(","):
            if table is not None:
                is_alone = not found and self._is_last_argument()
                self._ends.append(table.size if is_alone else table.shape[len(found)])
            found.append(ALL if self.take(r":(?=\s*[,)])") else self.value())
            if table is not None:
                self._ends.pop()
        self.expect(r"\)")
        return found

    def _is_last_argument(self) -> bool:
        depth = 0
        for mark in re.compile(r"[(\[\]),]").finditer(self.text, self.at):
            if depth == 0 and mark[0] in ",)":
                return mark[0] == ")"
            depth += (mark[0] in "([") - (mark[0] in ")]")
        return True

    def _row(self) -> np.ndarray:
        if plain := _ROW.match(self.text, self.at):  # Nearly all rows, and far quicker.
            try:
                row = [float(word) for word in plain[0].replace(",", " ").split()]
            except ValueError:
                pass
            else:
                self.at = plain.end()
                return np.array([row])
        cells = []
        while self.text[self._next() : self._next() + 1] not in ";\n]":
            cells.append(self.value(in_row=True))
            self.take(",")
        return self._counted(joined(cells, 1))

    def _table(self) -> np.ndarray:
        rows: list[np.ndarray] = []
        while not self.take(r"\]"):
            if (row := self._row()).size:
                if rows and row.shape[1] != rows[0].shape[1]:
                    raise UnreadableError(
                        f"it has {row.shape[1]} numbers, but its table has {rows[0].shape[1]} "
                        "columns"
                    )
                rows.append(row)
            self.expect(r"[;\n]|(?=\])")
        return self._counted(joined(rows, 0))
