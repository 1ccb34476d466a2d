"""The limit on an exact model's size."""

from pymg_problems.core.errors import ModelTooLargeError

MAX_CELLS = 1_000_000


def refuse_if_too_large(
    n_periods: int, n_units: int, n_buses: int = 1, n_scenarios: int = 1
) -> None:
    """A cell is a unit or a bus, in one period of one scenario."""
    if (n_cells := n_periods * (n_units + n_buses) * n_scenarios) > MAX_CELLS:
        factors = f"{n_periods:,} periods x {n_units + n_buses:,} units and buses"
        factors += f" x {n_scenarios:,} scenarios" * (n_scenarios > 1)
        fewer = "fewer scenarios, " * (n_scenarios > 1)
        raise ModelTooLargeError(
            f"The exact model would have {n_cells:,} cells ({factors}), above the limit of "
            f"{MAX_CELLS:,}. Give {fewer}a longer step_minutes or fewer periods, or merge similar "
            "units. A search, such as -a auto, has no such limit."
        )
