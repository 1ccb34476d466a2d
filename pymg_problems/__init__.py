"""Microgrid problems for pymoo and pygmo. Each knows its optimum."""

import importlib
from typing import Any

_EXPORTS = {
    "core.problem": ["Problem"],
    "catalog": ["get_problem", "list_problems"],
    "dispatch.problem": ["DispatchProblem"],
    "dispatch.functions": ["batched"],
    "operation.uncertain.problem": ["UncertainProblem"],
    "operation.uncertain.draws": ["draw_scenarios"],
    "core.errors": ["InputError", "NetWarning", "NoReferenceError"],
    "core.foreign": ["from_pygmo"],
    "io.nets.reader": ["read_net"],
    "io.tables.profile": ["read_profile"],
    "io.scenario.loader": ["load_problem"],
    "io.weather.reader": ["read_weather"],
    "parts.feeder.fields": ["Network"],
    "parts.generator.fields": ["Generator"],
    "parts.grid.fields": ["Grid"],
    "parts.heat.fields": ["Boiler", "HeatLoad", "HeatPump", "HeatStore"],
    "parts.hydrogen.fields": ["Hydrogen"],
    "parts.load.fields": ["Load"],
    "parts.losses.fields": ["Losses"],
    "parts.renewable.fields": ["PV", "Wind"],
    "parts.storage.fields": ["Battery"],
    "parts.storage.flexible": ["EV", "FlexibleLoad"],
    "parts.microgrid": ["Microgrid"],
    "model.weather": ["Weather"],
    "network.flow": ["PowerFlow"],
    "operation.rolling.run": ["operate"],
    "planning.fields": ["CapacitorOption", "SourceOption"],
    "planning.problem": ["NetworkProblem"],
    "plots": ["plot_front", "plot_schedule"],
    "sizing.components": [
        "BatteryOption",
        "GeneratorOption",
        "PVOption",
        "SizingSite",
        "WindOption",
    ],
    "sizing.coupled.options": [
        "BoilerOption",
        "HeatPumpOption",
        "HeatStoreOption",
        "HydrogenOption",
    ],
    "sizing.problem": ["SizingProblem"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    # On first use, so that the command starts without pandas, Numba or pandapower.
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
