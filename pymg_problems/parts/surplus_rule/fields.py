"""The sites that the rule suits."""

from collections.abc import Iterator, Sequence

import numpy as np

from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.storage.fields import Battery


def mistakes(
    batteries: Sequence[Battery],
    generators: Sequence[Generator],
    is_connected: bool,
    has_wishes: bool,
) -> Iterator[str]:
    """`has_wishes` is whether the site has EVs, flexible loads or a spinning reserve."""
    if (
        is_connected
        or not len(batteries) == len(generators) == 1
        or generators[0]._may_be_off
        or generators[0].min_kw > 0
        or batteries[0].soc_final is not None
    ):
        yield (
            "store_surplus suits only an island with no network, one battery with no "
            "soc_final, and one generator that never stops and can idle at 0 kW. Remove it."
        )
    elif (
        has_wishes
        or any(map(np.ndim, (*batteries[0]._limits_kw, batteries[0].soc_min, batteries[0].soc_max)))
        or not batteries[0].soc_min <= batteries[0].soc_initial <= batteries[0].soc_max
        or batteries[0].self_discharge_per_hour
        or batteries[0].shares_inverter_with
        or batteries[0].efficiency_curve
    ):
        yield (
            "store_surplus does not go with EVs, flexible loads, a spinning reserve, or a battery "
            "that has limits as series, self-discharge, an efficiency_curve, a shared inverter or "
            "a soc_initial outside its band. Remove it."
        )
