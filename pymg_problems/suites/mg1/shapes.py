"""Real hourly weather and load shapes, and time-of-use prices, over an instance's hours.

`scripts/rebuild_mg1.py` makes the file, and docs/mg1.md names its sources. It holds whole numbers,
and all that is done to them is arithmetic that rounds alike on every machine.
"""

import copy
import functools
from datetime import datetime, timedelta

import numpy as np

from pymg_problems.core.arrays import FloatArray, IntArray
from pymg_problems.suites.mg1.draws import Digits
from pymg_problems.suites.mg1.names import DATA_FOLDER

SHAPES_FILE = DATA_FOLDER / "shapes.npz"
YEAR = 2021
FULL = 1000
"""What is stored for a rating, or for a load's highest hour of the year."""
PLACES = ("greensboro", "sand-point")
AZIMUTHS_DEG = {"south": 180, "east": 90, "west": 270}
HUB_HEIGHTS_M = (30, 60)
LOADS = ("h0", "g0", "g2", "g4", "l0")
STEADY_LOAD = "g3"


@functools.cache
def stored() -> dict[str, IntArray]:
    with np.load(SHAPES_FILE) as arrays:
        return {key: values.astype(int) for key, values in arrays.items()}


class Shapes:
    """At one place, in the given hours of the year."""

    def __init__(self, draw: Digits, hours: IntArray) -> None:
        self._draw, self._hours, self._place = draw, hours, draw.one_of(PLACES)
        self.hour_of_day = hours % 24
        self.start = datetime(YEAR, 1, 1) + timedelta(hours=int(hours[0]))

    @classmethod
    def in_a_row(cls, draw: Digits, n_hours: int, first_hour: int = 0) -> "Shapes":
        """From a day between March and October, when both places have sun."""
        return cls(draw, 24 * draw.whole(59, 300) + first_hour + np.arange(n_hours))

    def days_later(self, n_days: int) -> "Shapes":
        """The weather of another day at the same place."""
        later = copy.copy(self)
        later._hours = self._hours + 24 * n_days
        return later

    def _share(self, key: str) -> FloatArray:
        return stored()[key][self._hours] / FULL

    def noise(self, most: float) -> FloatArray:
        return self._draw.series(1 - most, 1 + most, len(self._hours))

    def load_kw(self, peak_kw: float, steady: float = 0.0, noise: float = 0.08) -> FloatArray:
        """`steady` is the weight of a business that runs day and night."""
        own = self._share(f"load_{self._draw.one_of(LOADS)}")
        shape = (1 - steady) * own + steady * self._share(f"load_{STEADY_LOAD}")
        shape *= self.noise(noise)
        return (peak_kw * shape / shape.max()).round(2)

    def pv_kw(self, rated_kw: float, facing: str = "south") -> FloatArray:
        return rated_kw * self._share(f"pv_{self._place}_{facing}")

    def wind_kw(self, rated_kw: float, hub_height_m: int = HUB_HEIGHTS_M[-1]) -> FloatArray:
        return rated_kw * self._share(f"wind_{self._place}_{hub_height_m}")

    def during(self, first_hour: int, n_hours: int) -> np.ndarray:
        return (self.hour_of_day - first_hour) % 24 < n_hours

    def prices(self) -> FloatArray:
        """A kWh: a night rate, a day rate and an evening peak, each hour moved by up to 12%."""
        draw = self._draw
        is_night = self.during(draw.whole(22, 24), draw.whole(6, 8))
        is_peak = self.during(draw.whole(15, 18), draw.whole(3, 4))
        night, day = draw.between(0.07, 0.12), draw.between(0.15, 0.22)
        rates = np.select([is_night, is_peak], [night, draw.between(0.28, 0.42)], day)
        return (rates * self.noise(0.12)).round(4)
