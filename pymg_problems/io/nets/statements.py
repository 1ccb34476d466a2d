"""The variables that a .m file sets. Its statements are worked out here, and never run.

A value that cannot be worked out becomes an `UnreadableError`, and so does all that depends on it.
It is a fault only if the case needs it.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pymg_problems.io.nets import arithmetic
from pymg_problems.io.nets.arithmetic import UnreadableError, matrix
from pymg_problems.io.nets.expressions import JOINED, NAME, STRING, Expression


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


_COLUMNS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
"""What MATPOWER's functions of these names return, in their order."""
_HARMLESS = {"clc", "close", "define_constants", "disp", "format", "tic", "toc", "warning"}
_REACH_OUT = {"assignin", "clear", "error", "eval", "evalc", "evalin", "load", "run", "source"}
"""Unlike other functions, these change their caller's variables, or stop it."""
_OPENS = ("if", "for", "while", "switch", "try", "parfor")
_BRANCHES = ("elseif", "else", "case", "otherwise", "catch")
_CLOSES = re.compile(r"end(if|for|while|switch|function|_try_catch)?")
_MOST_STEPS, _MOST_CELLS = 100_000, 40 * arithmetic.MAX_CELLS

_SKIPPED = rf"(?P<text>(?<![\w)\]}}.'])(?:{STRING}))|(?P<remark>[%#].*)|(?P<joined>\.\.\..*\n?)"
_INSIDE = re.compile(rf"(?=['\"%#.()\[\]{{}}])(?:{_SKIPPED}|[()\[\]{{}}])")
_OUTSIDE = re.compile(rf"{_SKIPPED}|[()\[\]{{}};,\n]")
_TARGET = re.compile(rf"\s*({NAME}(?:\.{NAME})*)")
_ASSIGNS = re.compile(r"(?<![=~!<>])=(?!=)")


class _Statement(NamedTuple):
    line: int
    word: str
    text: str


class _Block(NamedTuple):
    """Each branch's opening statement, and what it holds."""

    branches: list[tuple[_Statement, list[Any]]]


def _fault(line: int, cause: object) -> UnreadableError:
    error = cause if isinstance(cause, UnreadableError) else UnreadableError(cause)
    error.line = error.line or line
    return error


def _lines(text: str) -> int:
    return text.count("\n") + text.count(JOINED)


def _is_closed(text: str) -> bool:
    return text.count("(") == text.count(")")


def _statements(text: str) -> Iterator[_Statement]:
    text = re.sub(
        r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", lambda b: "\n" * b[0].count("\n"), text
    )
    text, at, depth, line = text.replace(JOINED, " ") + "\n\n", 0, 0, 1
    parts: list[str] = []
    while mark := (_INSIDE if depth else _OUTSIDE).search(text, at):
        kept = {"remark": "", "joined": JOINED}.get(mark.lastgroup or "", mark[0])
        parts += [text[at : mark.start()], kept]
        at, depth = mark.end(), max(depth + (kept in (*"([{",)) - (kept in (*")]}",)), 0)
        if depth == 0 and kept in (*";,\n",):
            whole = "".join(parts)
            if own := whole[:-1].strip():
                word = re.match(r"\w*", own)
                yield _Statement(line, word[0] if word else "", own)
            line, parts = line + _lines(whole), []
    if depth:
        raise _fault(line, "a bracket is never closed")


def _nested(statements: Iterator[_Statement], head: _Statement) -> _Block:
    block = _Block([(head, [])])
    for statement in statements:
        if _CLOSES.fullmatch(statement.text) or statement.word == "function":
            break
        if statement.word in _BRANCHES:
            block.branches.append((statement, []))
            if statement.word != "else" or not (rest := statement.text[4:].strip()):
                continue
            statement = _Statement(statement.line, re.split(r"\W", rest)[0], rest)
        opens = statement.word in _OPENS
        block.branches[-1][1].append(_nested(statements, statement) if opens else statement)
    return block


def _within(items: list[Any]) -> Iterator[_Statement]:
    for item in items:
        if isinstance(item, _Block):
            for _, body in item.branches:
                yield from _within(body)
        else:
            yield item


class _Workspace:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {
            name: matrix(float(number))
            for names in _COLUMNS.values()
            for name, number in names.items()
        }
        self.steps = self.cells = 0

    def follow(self, items: list[Any]) -> bool:
        """False once a `return` is met."""
        for item in items:
            if isinstance(item, _Block):
                if not self._block(item):
                    return False
            elif item.word == "return":
                return False
            else:
                self._statement(item)
        return True

    def _spend(self, line: int, cells: int) -> None:
        self.steps, self.cells = self.steps + 1, self.cells + cells
        if self.steps > _MOST_STEPS or self.cells > _MOST_CELLS:
            raise _fault(line, "it asks for too much arithmetic")

    def _worked_out(self, line: int, text: str, read: Any = Expression.whole) -> Any:
        expression = Expression(text, self.variables)
        try:
            with np.errstate(all="ignore"):
                value = read(expression)
        except UnreadableError as error:
            value = _fault(line + _lines(text[: expression.at]), error)
        except (ValueError, IndexError, TypeError, AttributeError, ArithmeticError):
            value = _fault(line + _lines(text[: expression.at]), "its sizes or indices do not fit")
        self._spend(line, expression.cells + 10 * len(text))
        return value

    def _block(self, block: _Block) -> bool:
        for n, (head, body) in enumerate(block.branches):
            rest = head.text[len(head.word) :].strip()
            value: Any = _fault(head.line, f'it has a "{head.word}" block')
            if head.word == "else":
                return self.follow(body)
            if head.word in ("if", "elseif"):
                value = self._worked_out(head.line, rest, lambda text: matrix(text.whole()))
            elif head.word == "for" and (loop := re.fullmatch(rf"({NAME})\s*=(.*)", rest, re.S)):
                value = self._worked_out(head.line, loop[2], lambda text: matrix(text.whole()))
                if not isinstance(value, UnreadableError):
                    for column in value.T:
                        self._spend(head.line, 0)
                        self.variables[loop[1]] = column[:, None]
                        if not self.follow(body):
                            return False
                    return True
            if isinstance(value, UnreadableError):
                for statement in _within([_Block(block.branches[n:])]):
                    if statement.word == "return":
                        raise value
                    self._statement(statement, value)
                return True
            if value.size and value.all():
                return self.follow(body)
        return True

    def _statement(self, statement: _Statement, fault: UnreadableError | None = None) -> None:
        """With a `fault`, it is not known whether the statement takes effect."""
        line, word, text = statement
        signs = _ASSIGNS.finditer(text)
        sign = next((s for s in signs if _is_closed(text[: s.start()])), None)
        if not sign:
            is_call = re.match(rf"{NAME}\s*\(", text) and word not in _REACH_OUT
            if re.fullmatch(rf"clear(vars)?(\s+{NAME})*", text) and not fault:
                names = text.split()[1:]
                for name in list(self.variables) if names in ([], ["all"]) else names:
                    if not any(name in columns for columns in _COLUMNS.values()):
                        self.variables.pop(name, None)
            elif not (is_call or word in _HARMLESS or word in self.variables):
                raise _fault(line, f'"{text.splitlines()[0]:.40}" is code, and is not run')
            return
        left, right = text[: sign.start()].strip(), text[sign.end() :]
        if left.startswith("["):
            self._several(line, re.findall(rf"{NAME}(?:\.{NAME})*|~", left), right.strip(), fault)
            return
        if not (target := _TARGET.match(left)):
            raise _fault(line, f'"{left:.40}" cannot be read')
        path, rest = target[1].split("."), left[target.end() :].strip()
        value = fault or self._worked_out(line + _lines(left), right)
        if rest and not isinstance(value, UnreadableError):
            is_deletion = bool(re.fullmatch(r"\s*\[\s*\]", right))
            value = self._worked_out(
                line, rest, lambda text: self._changed(text, path, value, is_deletion)
            )
        self._set(path, value)

    def _several(self, line: int, names: list[str], call: str, fault: Any) -> None:
        values: list[Any] = []
        if not fault and (columns := _COLUMNS.get(call.removesuffix("()"))):
            values = [matrix(float(number)) for number in columns.values()]
        elif not fault and len(names) == 2 and call.startswith("size"):
            shape = self._worked_out(line, call)
            values = [shape] * 2 if isinstance(shape, UnreadableError) else list(shape.T[:, None])
        unknown = fault or _fault(line, f'it uses "{call:.40}", which is not known')
        for n, name in enumerate(names):
            self._set(name.split("."), values[n] if n < len(values) else unknown)

    def _changed(self, text: Expression, path: list[str], value: Any, is_deletion: bool) -> Any:
        table: Any = self.variables
        for name in path:
            table = table.get(name, np.zeros((0, 0))) if isinstance(table, dict) else table
        table = matrix(table)
        text.expect(r"\(")
        indices = text.arguments(table)
        text.expect(r"\Z")
        text.cells += table.size
        if is_deletion:
            return arithmetic.without(table, indices)
        return arithmetic.changed(table, indices, matrix(value))

    def _set(self, path: list[str], value: Any) -> None:
        holder = self.variables
        for name in path[:-1]:
            if isinstance(inner := holder.get(name), UnreadableError):
                return
            holder[name] = dict(inner) if isinstance(inner, dict) else {}  # Others may share it.
            holder = holder[name]
        holder[path[-1]] = value


def read_variables(text: str) -> tuple[list[str], dict[str, Any]]:
    """The names that the file's function returns, if it is one, and all its variables.

    Raises:
        UnreadableError: for a statement that could change anything.
    """
    statements = list(_statements(text))
    head, outputs = _Statement(1, "", ""), []
    if statements and statements[0].word == "function":
        head = statements.pop(0)
        outputs = re.findall(NAME, head.text.removeprefix("function").rpartition("=")[0])
    workspace = _Workspace()
    try:
        workspace.follow(_nested(iter(statements), head).branches[0][1])
    except RecursionError:
        raise _fault(1, "it is nested too deeply") from None
    return outputs, workspace.variables
