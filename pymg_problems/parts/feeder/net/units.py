"""The net's own elements as components, once they are to be dispatched."""

from pymg_problems.model.component import Source
from pymg_problems.model.fields import Number
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.renewable.fields import Renewable
from pymg_problems.parts.storage.fields import Battery


class NetUnit(Source):
    """Its power counts as supply, whatever the sign of its table."""

    table: str
    element: int
    kvar_range: tuple[float, float] | None = None
    """Where its reactive power is a decision."""
    kvar_per_kw: Number = 0.0
    """Where it keeps its power factor."""
    cost_lines: tuple[tuple[float, float], ...] = ()
    """Pairs (a, b). The largest a + b * P adds to its cost an hour."""

    @property
    def _place(self) -> str:
        return f"{self.table} {self.element}"

    @property
    def _kvar_per_kw(self) -> float:
        return self.kvar_per_kw

    @property
    def _kvar_range(self) -> tuple[float, float] | None:
        return self.kvar_range


class NetGenerator(NetUnit, Generator):
    """A gen, sgen, ext_grid or load."""

    max_kw: Number
    min_kw: Number = 0.0
    cost_per_hour: Number = 0.0


class NetRenewable(NetUnit, Renewable):
    """An sgen that follows a profile, and may be curtailed."""

    kind = "sgen"


class NetBattery(NetUnit, Battery):
    """A storage with an energy and a power rating."""
