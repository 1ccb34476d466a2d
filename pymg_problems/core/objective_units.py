"""The units of the built-in objectives."""

from collections.abc import Mapping, Sequence

MONEY = "currency"
"""A site's prices are in any one currency, which it does not name."""
DISPATCH = {"cost": MONEY, "fuel": MONEY, "wear": MONEY, "emissions": "kg CO2", "losses": "kWh"}
DISPATCH["voltage_deviation"] = "pu"
UNCERTAIN = {"expected_cost": MONEY, "cvar": MONEY}
SIZING = {
    "cost": f"{MONEY} a year",
    "loss_of_supply": "share of periods",
    "emissions": "kg CO2 a year",
    "unserved": "kWh a year",
    "fuel": "litres a year",
    "outage_risk": "share of outages",
}
PLANNING = {
    "losses": "kW",
    "voltage_deviation": "pu",
    "cost": f"{MONEY} a year",
    "hosting_capacity": "kW, negated",
}


def units_implied_by(names: Sequence[str]) -> Mapping[str, str]:
    """Where the names fit several kinds of problem, only what holds for all."""
    kinds = DISPATCH, SIZING, UNCERTAIN, PLANNING
    fitting = [units for units in kinds if set(names) <= units.keys()]
    shared = {"cost": MONEY, "emissions": "kg CO2", "voltage_deviation": "pu"}
    return fitting[0] if len(fitting) == 1 else shared


def with_units(names: Sequence[str], units: Mapping[str, str]) -> list[str]:
    return [f"{name} ({units[name]})" if name in units else name for name in names]
