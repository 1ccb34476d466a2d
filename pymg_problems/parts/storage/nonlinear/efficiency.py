"""An efficiency curve, as what a store loses beyond its best efficiency."""

from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.storage.fields import Battery
from pymg_problems.parts.storage.kernel import AT_KW, LOSS_SLOPE, StorageArrays


def best_efficiency(unit: Battery) -> float:
    return max((value for kw, value in unit.efficiency_curve if kw), default=1.0)


def bends_of(units: Sequence[Battery], hours: float) -> FloatArray:
    """As `StorageArrays.bends`."""
    bends = np.zeros((len(units), 2, max(map(n_bends, units), default=0), 4))
    for unit, ways in zip(units, bends, strict=True):
        if unit.efficiency_curve:
            power_kw, *cells_kw = unit._cells_kw()
            best = best_efficiency(unit)
            rates = unit.charge_efficiency * best, 1 / (unit.discharge_efficiency * best)
            per_kw = hours / unit.capacity_kwh
            for way, sign, rate, kw in zip(ways, (-1, 1), rates, cells_kw, strict=True):
                slopes = np.append(rate, np.diff(kw) / np.diff(power_kw)) * per_kw
                columns = power_kw[:-1], sign * np.diff(slopes), kw[:-1] * per_kw
                way[: n_bends(unit)] = np.column_stack([*columns, np.diff(1 / slopes)])
    return bends


def n_bends(unit: Battery) -> int:
    return sum(kw > 0 for kw, _ in unit.efficiency_curve)


def further_loss(stores: StorageArrays, way: int, power_kw: FloatArray) -> FloatArray | float:
    """As a state of charge, for powers of 0 or more with a column a store."""
    if not stores.bends.size:
        return 0.0
    beyond_kw = np.maximum(power_kw[..., None] - stores.bends[:, way, :, AT_KW], 0)
    return (beyond_kw * stores.bends[:, way, :, LOSS_SLOPE]).sum(axis=-1)
