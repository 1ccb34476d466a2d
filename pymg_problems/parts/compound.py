"""A kind that the kernels do not know, and that expands into those which they do."""

from typing import Any, ClassVar

from pymg_problems.model.component import Component
from pymg_problems.parts.fleet import Fleet

COMPOUNDS: dict[str, type["Compound"]] = {}
"""By `kind`, which is also the name of its tables in a scenario file."""


class Compound(Component):
    """It goes into `Microgrid.others`."""

    fleet: ClassVar[type[Fleet]]
    """Its `brings` gives the batteries, generators, renewables and loads that stand for it."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        COMPOUNDS[cls.kind] = cls
