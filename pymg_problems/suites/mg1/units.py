"""Components with drawn ratings and costs, which several families share."""

from typing import Any

from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.suites.mg1.draws import Digits


def battery(draw: Digits, number: int, about_kw: float, **more: Any) -> Battery:
    max_kw = draw.between(0.7, 1.3, of=about_kw)
    return Battery(
        name=f"battery_{number + 1}",
        max_kw=max_kw,
        capacity_kwh=draw.between(2, 4.5, of=max_kw),
        charge_efficiency=draw.between(0.9, 0.97),
        discharge_efficiency=draw.between(0.9, 0.97),
        soc_min=0.1,
        soc_final=0.5,
        cost_per_kwh=draw.between(0.002, 0.015),
        **more,
    )


def batteries(draw: Digits, count: int, about_kw: float) -> list[Battery]:
    """`about_kw` is for all together."""
    return [battery(draw, number, about_kw / count) for number in range(count)]


def generator(draw: Digits, number: int, max_kw: float, price: float, **more: Any) -> Generator:
    """Its marginal cost rises from about `price` by 20% to 60% at full power."""
    return Generator(
        name=f"generator_{number + 1}",
        max_kw=max_kw,
        cost_per_kwh=draw.between(0.9, 1.1, of=price),
        cost_per_kw2h=draw.between(0.1, 0.3, of=price / max_kw),
        **more,
    )


def ladder(lowest: float, highest: float, count: int) -> list[float]:
    return [lowest + (highest - lowest) * rung / (count - 1) for rung in range(count)]
