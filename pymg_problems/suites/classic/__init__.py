"""The field's classic test systems, as data for the dispatch and planning models."""

from typing import TYPE_CHECKING

from pymg_problems.suites.suite import Suite

if TYPE_CHECKING:
    from pymg_problems.core.problem import Problem

_FAMILIES = {
    "valve": ("3", "13", "13-2520", "40"),
    "zones": ("6", "15"),
    "dynamic": ("5", "10"),
    "emission": ("6",),
    "commitment": ("10",),
    "chp": ("4", "7", "24"),
    "switching": ("33", "69", "84"),
    "siting": ("33", "69"),
    "reactive": ("30",),
}


def _build(name: str, form: str = "plain", variant: str = "") -> "Problem":
    from pymg_problems.suites.classic.build import build  # Listing the names needs no Numba.

    return build(name, form, variant)


SUITE = Suite(
    name="classic",
    description="The literature's systems: economic dispatch, commitment, CHP and feeders",
    families={f"{family}-{size}": family for family, sizes in _FAMILIES.items() for size in sizes},
    build=_build,
    evals=20_000,
    runs=7,
    quick=["valve-13", "zones-6", "emission-6", "chp-7", "switching-33", "siting-33"],
)
