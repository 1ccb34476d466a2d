"""A kind that the package does not know: power from a neighbour, dearer with each kW."""

from pymg_problems.model.fields import NonNegative, NonNegativeSeries
from pymg_problems.parts.compound import Compound
from pymg_problems.parts.fleet import Columns, Fleet
from pymg_problems.parts.renewable.fields import Renewable
from pymg_problems.parts.terms import Terms, total


class Line(Renewable):
    kind = "line"


class Neighbours(Fleet):
    may_differ = ("power_kw",)

    def brings(self):
        return [
            Line(name=p.name, bus=p.bus, power_kw=p.power_kw, cost_per_kwh=p.price_per_kwh)
            for p in self.parts
        ]

    def batch_cost(self, power_kw):
        an_hour = sum(part.price_per_kw2h * power_kw[part.name] ** 2 for part in self.parts)
        return an_hour * self.timeline.step_hours

    def algebra(self, model):
        an_hour = sum(total(model.kw(part.name) ** 2, part.price_per_kw2h) for part in self.parts)
        return Terms(None, an_hour * self.timeline.step_hours)

    def costs(self, schedule):
        for part in self.parts:
            power_kw = schedule[f"{part.name}_kw"]
            yield (
                "energy_cost",
                part.price_per_kw2h * (power_kw @ power_kw) * self.timeline.step_hours,
            )

    def columns(self, found, row):
        return Columns(
            [], [], [(f"{p.name}_price", self.values(p.price_per_kwh)) for p in self.parts]
        )


class Neighbour(Compound):
    kind, fleet = "neighbour", Neighbours
    power_kw: NonNegativeSeries
    price_per_kwh: NonNegative
    price_per_kw2h: NonNegative
