"""Each paper's experiments, with its budgets, run counts and printed means."""

from typing import Any

from pymg_studies.reproduce.experiment import Effort, Experiment, Step
from pymg_studies.reproduce.protocols import HourByHour, year_of_one_design
from pymg_studies.reproduce.running_times import RunningTimes


def _named(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _sized(pop_size: int, *names: str) -> dict[str, Any]:
    return {name: (name, {"pop_size": pop_size}) for name in names}


def _for_problem(problem: str, means: dict[str, float]) -> dict[tuple[str, str], float]:
    return {(problem, algorithm): mean for algorithm, mean in means.items()}


_CEC2013 = _named(*(f"cec2013-f{n}" for n in (1, 4, 5, 7, 11, 13, 16, 21, 24, 27)))
_FENG = [
    Experiment(
        "cec2013",
        paper=Effort(31, 300_000),
        medium=Effort(4, 300_000, 8),
        quick=Effort(2, 10_000, 5),
        problems=_CEC2013,
        algorithms=_sized(
            100, "sacide-r", "sade", "jade", "jde", "as-jade", "code", "rank-jde", "cimde"
        ),
        published={
            (f"cec2013-f{number}", "sacide-r"): error
            for number, error in ((4, 2140), (7, 3.2), (13, 9.9), (16, 7e-4))
        },
        as_errors=True,
    ),
    Experiment(
        "shipboard",
        paper=Effort(31, 10_000),
        medium=Effort(10, 10_000),
        quick=Effort(4, 3_000),
        problems=_named("shipboard-harbor", "shipboard-voyage"),
        algorithms=_sized(100, "sacide-r", "nsga2", "mode", "mohs")
        | {"sacide-r, pooled": ("sacide-r", {"survival": "pooled"})},
    ),
    Experiment(
        "cimde-scale",
        paper=Effort(31, 300_000),
        medium=Effort(4, 300_000, 1),
        quick=Effort(2, 10_000, 1),
        problems=_CEC2013,
        algorithms={f"cimde, F = {scale}": ("cimde", {"scale": scale}) for scale in (0.5, 0.7)},
        published={("cec2013-f1", "cimde, F = 0.5"): 8.52e4},
        as_errors=True,
    ),
]

_CHEN: list[Step] = [
    Experiment(
        "front",
        paper=Effort(31, 2_500),  # The paper shows one run.
        medium=Effort(31, 2_500),
        quick=Effort(10, 2_500),
        problems=_named("hres-sizing"),
        algorithms=_sized(50, "bso", "spea2", "picea-g", "nsga2", "random"),
    ),
    Experiment(
        "readings",
        paper=Effort(31, 2_500),
        medium=Effort(31, 2_500),
        quick=Effort(4, 2_500),
        problems=_named("hres-sizing"),
        # The rival comes first, to be tested against each reading. Eq. 23's k is 50 / steepness.
        algorithms=_sized(50, "picea-g")
        | {f"bso, k = {k:g}": ("bso", {"steepness": 50 / k}) for k in (1, 2.5, 5, 10, 20, 50)}
        | {"bso, k = 20, one at a time": ("bso", {"steepness": 2.5, "one_at_a_time": True})},
    ),
    year_of_one_design,
]


def _penalties(name: str) -> dict[str, Any]:
    """Table 4's af 1 for the voltage, and its af 2 for the other limits of the power flow."""
    voltage, flow = (
        ((15e3, 20e3), (1500, 2000)) if name == "network-9" else ((1e4, 15e3), (200, 500))
    )
    # The paper counts power in hundreds of kW, and our balance in shares of the peak load.
    hundreds = {"network-9": 4.0, "network-39": 15.0, "network-39-large": 22.5}[name]
    own = {"voltage": voltage, "balance": (hundreds * flow[0], hundreds * flow[1])}
    return {"penalty_range": flow, "constraint_penalties": own}


def _shared(name: str) -> tuple[str, dict[str, Any]]:
    return name, {"slack_sharing": True}


def _network(name: str, evals: int, runs: int, means: dict[str, float]) -> Experiment:
    rivals = _sized(100, "de")
    if name == "network-39-large":
        # With so many variables, pymoo's PSO costs twenty times as much as its evaluations.
        rivals |= _sized(100, "pygmo:pso_gen")
    return Experiment(
        f"{name}-slack-sharing",
        paper=Effort(10, evals),
        medium=Effort(runs, evals),
        quick=Effort(2, 3_000),
        problems={name: _shared(name)},
        algorithms={"pde": ("pde", _penalties(name))} | rivals,
        published=_for_problem(name, means),
    )


def _times(name: str, evals: int, published_s: tuple[float, float]) -> RunningTimes:
    return RunningTimes(
        f"{name}-times",
        paper=Effort(10, evals),
        medium=Effort(1, evals),
        quick=Effort(1, 3_000),
        problem=_shared(name),
        options=_penalties(name),
        published_s=published_s,
    )


def _sweep(name: str, pop_size: int, settings: dict[str, tuple[str, int, float]]) -> Experiment:
    """The paper holds the generations at 1,500, so the budget follows the population."""
    return Experiment(
        f"sweep-{name}",
        paper=Effort(10, 1500 * pop_size),
        medium=Effort(1, 1500 * pop_size),
        quick=Effort(1, 20 * pop_size),
        problems={"network-39": _shared("network-39")},
        algorithms={
            label: ("pde", _penalties("network-39") | {key: value})
            for label, (key, value, _) in settings.items()
        },
        published={("network-39", label): mean for label, (_, _, mean) in settings.items()},
    )


_GSF_MEANS = {10: 22872.0, 5: 23191.3, 15: 23008.1, 25: 24577.5, 50: 26461.3, 100: 27688.3}
_LI: list[Step] = [
    _network("network-9", 80_000, 4, {"pde": 14035.9, "de": 14099.6}),
    _network("network-39", 150_000, 5, {"pde": 22872.0, "de": 30503.3}),
    _network("network-39-large", 150_000, 1, {}),
    _times("network-9", 80_000, (22, 174)),
    _times("network-39", 150_000, (2_752, 19_617)),
    _sweep("gsf", 100, {f"GSF {n}": ("gather_every", n, mean) for n, mean in _GSF_MEANS.items()}),
    _sweep(
        "halved", 50, {"SPS 5": ("subpop_size", 5, 23288.6), "PPN 5": ("n_subpops", 5, 23296.1)}
    ),
    _sweep("sps-15", 150, {"SPS 15": ("subpop_size", 15, 22838.9)}),
    _sweep("ppn-20", 200, {"PPN 20": ("n_subpops", 20, 22572.1)}),
]

# Table 5. Tables 3 and 4 print other figures for the same runs.
_CEC2006_ERRORS = {
    6: 7.76e-6, 24: 6.19e-8, 8: 7.56e-11, 12: 5.77e-4, 4: 3.21e-7, 16: 7.11e-8, 9: 5.81e-7,
    10: 3.70e-6, 18: 5.77e-5, 7: 9.12e-8, 1: 3.39e-7, 19: 2.77e-5, 2: 3.88e-1,
}  # fmt: skip
_ABLATIONS = {
    "imkpso-or": ("imkpso", {"transform": False}),
    "imkpso-glo": ("imkpso", {"phases": "global"}),
    "imkpso-loc": ("imkpso", {"phases": "local"}),
}
_FAN_RIVALS = _named("de", "pso", "ideasm")
# First come the five on which the paper finds that the transform helps significantly.
_ABLATION_ORDER = dict.fromkeys([10, 16, 12, 18, 19, *_CEC2006_ERRORS])
_FAN = [
    Experiment(
        "cec2006",
        paper=Effort(25, 3_000),
        medium=Effort(5, 3_000),
        quick=Effort(2, 100, 5),
        problems=_named(*(f"cec2006-g{number:02}" for number in _CEC2006_ERRORS)),
        algorithms=_named("imkpso") | _FAN_RIVALS,
        published={(f"cec2006-g{n:02}", "imkpso"): error for n, error in _CEC2006_ERRORS.items()},
        as_errors=True,
    ),
    Experiment(
        "ablations",
        paper=Effort(25, 3_000),
        medium=Effort(1, 3_000, 5),
        quick=Effort(2, 100, 5),
        problems=_named(*(f"cec2006-g{number:02}" for number in _ABLATION_ORDER)),
        algorithms=_named("imkpso") | _ABLATIONS,
        as_errors=True,
    ),
    Experiment(
        "cec2017",
        paper=Effort(25, 3_000),
        medium=Effort(1, 3_000, 4),
        quick=Effort(1, 100, 4),
        problems={
            f"c{number:02}, {n_var} variables": (f"cec2017-c{number:02}", {"n_var": n_var})
            for n_var in (10, 30)
            for number in (1, 2, 4, 5, 13, 19, 20, 22, 28)
        },
        algorithms=_named("imkpso", "glosade") | _FAN_RIVALS,
    ),
    Experiment(
        "economic-no-charge-limits",
        paper=Effort(25, 3_000),
        medium=Effort(2, 3_000),
        quick=Effort(1, 60),
        problems={
            name: (name, {"charge_limits": False}) for name in ("economic-island", "economic-grid")
        },
        algorithms=_named("imkpso") | _FAN_RIVALS,
        published=_for_problem(
            "economic-island", {"imkpso": 5763.13, "de": 5904.56, "pso": 5885.61, "ideasm": 5772.37}
        )
        | _for_problem(
            "economic-grid", {"imkpso": 3440.62, "de": 3519.62, "pso": 3517.48, "ideasm": 3475.83}
        ),
    ),
]

_HERNANDEZ: list[Step] = [
    HourByHour(
        "hour-by-hour", paper=Effort(30, 50_000), medium=Effort(6, 50_000), quick=Effort(2, 8_000)
    ),
]

PAPERS: dict[str, list[Step]] = {
    "li2025": _LI,
    "feng2020": [*_FENG],
    "chen2019": _CHEN,
    "fan2021": [*_FAN],
    "hernandez2019": _HERNANDEZ,
}
