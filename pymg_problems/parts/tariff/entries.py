"""The tables inside a grid's keys: prices by time of use, demand charges and tiers."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from pymg_problems.core.errors import InputError
from pymg_problems.model.fields import Checked, NonNegative, Number, Positive
from pymg_problems.parts.tariff.week import MONTHS, Months, TimeWindow


def each(record: type[Checked]) -> BeforeValidator:
    """Build a record from each table of a list, and number the tables that are in error."""

    def build(tables: Any) -> tuple[Checked, ...]:
        built, mistakes = [], []
        for n, table in enumerate(tables if isinstance(tables, list | tuple) else [tables], 1):
            if not isinstance(table, Mapping | record):
                keys = ", ".join(record.model_fields)
                raise ValueError(f"holds {table!r:.40}, but it must list tables of {keys}.")
            try:
                built.append(record(**{str(key): value for key, value in dict(table).items()}))
            except InputError as error:
                causes = (line.partition(": ")[2] for line in str(error).splitlines())
                mistakes.append(f"number {n}: {' '.join(causes)}")
        if mistakes:
            raise ValueError(" And ".join(mistakes))
        return tuple(built)

    return BeforeValidator(build)


class TimeOfUse(TimeWindow):
    """Prices that take the place of the grid's own at these times."""

    kind = "time of use"
    buy_price: Number | None = None
    sell_price: Number | None = None

    def _mistakes(self) -> Iterator[str]:
        if self.buy_price is None and self.sell_price is None:
            yield "it has no price. Add buy_price or sell_price."


class DemandTier(Checked):
    kind = "tier"
    above_kw: Positive
    price_per_kw: NonNegative


class DemandCharge(TimeWindow):
    """On each month's highest import at these times."""

    kind = "demand charge"
    price_per_kw: NonNegative
    tiers: Annotated[tuple[DemandTier, ...], each(DemandTier)] = ()
    peak_so_far_kw: NonNegative = 0.0

    def _mistakes(self) -> Iterator[str]:
        starts_kw = [tier.above_kw for tier in self.tiers]
        if starts_kw != sorted(set(starts_kw)):
            yield "above_kw must rise from tier to tier. Sort the tiers, and give each once."


class EnergyTier(Checked):
    """The price of what a month imports beyond `above_kwh`, up to the next tier."""

    kind = "tier"
    above_kwh: Positive
    buy_price: Number | None = None
    extra_price: Number | None = None
    """On top of the price of the moment."""
    months: Months = MONTHS

    def _mistakes(self) -> Iterator[str]:
        if (self.buy_price is None) == (self.extra_price is None):
            yield "it needs one price. Give either buy_price or extra_price."
