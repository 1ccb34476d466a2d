"""The keys of Kron's loss formula."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import suggest
from pymg_problems.model.fields import Checked, Number, Positive
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.generator.tables import as_numbers

_Matrix = BeforeValidator(lambda value: as_numbers(value, (None, None), "a list of equal rows"))
_Vector = BeforeValidator(lambda value: as_numbers(value, (None,), "a list of numbers"))


class Losses(Checked):
    """The losses of a site with no net: `base_kw * (p'Bp + b0'p + b00)`, with `p = P / base_kw`."""

    kind = "losses"
    b: Annotated[tuple[tuple[float, ...], ...], _Matrix]
    """A row and a column for each generator."""
    b0: Annotated[tuple[float, ...], _Vector] = ()
    """A number for each generator."""
    b00: Number = 0.0
    base_kw: Positive = 1.0
    """1000 for coefficients in MW, and 100000 for per unit on 100 MVA."""
    generators: tuple[str, ...] | None = None
    """The names of those in `b`, in its order. By default, all."""

    def _mistakes(self) -> Iterator[str]:
        size = len(self.b)
        if not size or len(self.b[0]) != size:
            yield f"b has shape {np.shape(self.b)}. Give a row and a column for each generator."
        elif (least := np.diag(self.b).min()) < 0:
            yield f"b has {least:g} on its diagonal, where no loss is negative. Check the signs."
        if self.b0 and len(self.b0) != size:
            yield f"b0 has {len(self.b0)} numbers, but b has {size} rows. Give one for each."
        names = self.generators or ()
        for name in {name for name in names if names.count(name) > 1}:
            yield f'generators names "{name}" twice. Name it once.'

    def _names(self, generators: Sequence[Generator]) -> Sequence[str]:
        return [unit.name for unit in generators] if self.generators is None else self.generators

    def _matrix(self, generators: Sequence[Generator]) -> FloatArray:
        """The symmetric M for which the losses in kW are [P, 1]' M [P, 1]."""
        known, matrix = [unit.name for unit in generators], np.zeros([len(generators) + 1] * 2)
        at = [known.index(name) for name in self._names(generators)]
        matrix[np.ix_(at, at)] = np.array(self.b) / self.base_kw
        matrix[at, -1], matrix[-1, -1] = self.b0 or 0.0, self.b00 * self.base_kw
        return (matrix + matrix.T) / 2

    def _mistakes_on(self, generators: Sequence[Generator], has_network: bool) -> Iterator[str]:
        names, known = self._names(generators), [unit.name for unit in generators]
        if has_network:
            yield "it has [losses] and a network, whose power flow gives the losses. Remove one."
        elif unknown := [name for name in names if name not in known]:
            for name in unknown:
                yield f'losses: no generator is named "{name}". {suggest(name, known)}'
        elif len(names) != len(self.b):
            yield (
                f"losses: b has {len(self.b)} rows, for {len(names)} generators. Give a row for "
                "each, or name those that it is for in generators."
            )
        else:
            matrix, full = self._matrix(generators), np.array([*(g.max_kw for g in generators), 1])
            most = 2 * (matrix[:-1, :-1].clip(min=0) @ full[:-1] + matrix[:-1, -1])
            if (lost_kw := full @ matrix @ full) < -1e-9 * full.sum():
                yield (
                    f"losses: they come to {lost_kw:.3g} kW at full output, which would make "
                    "power. Check the signs of b, b0 and b00, and base_kw."
                )
            if most.max() >= 1:
                yield (
                    f"losses: a kW more from {generators[most.argmax()]._place} could lose "
                    f"{most.max():.3g} kW. Check base_kw, which is 1000 for coefficients in MW."
                )
