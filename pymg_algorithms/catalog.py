"""Every algorithm by name."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

from pymg_algorithms.auto import Auto
from pymg_algorithms.baselines import classic, fronts, glosade, jade
from pymg_algorithms.bridge import libraries, optional_guests, scipy_guest
from pymg_algorithms.bridge.minion_guest import MinionLSRTDE
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import check_choice, check_count
from pymg_algorithms.papers.bso import BSO
from pymg_algorithms.papers.imkpso import ImKPSO
from pymg_algorithms.papers.mbfoa import NTSMBFOA, TSMBFOA
from pymg_algorithms.papers.parallel_de import ParallelDE
from pymg_algorithms.papers.sacide import SaCIDEr

Entry = tuple[Callable[..., ArrayAlgorithm], str]

# The contract test runs over all of these.
OURS: dict[str, Entry] = {
    "auto": (Auto, "chooses a search from the problem's shape: the one to pick when unsure"),
    "pde": (ParallelDE, "parallel differential evolution (Li et al. 2025)"),
    "sacide-r": (SaCIDEr, "collective-intelligence DE with restarts (Feng et al. 2020)"),
    "bso": (BSO, "brain storm optimisation (Chen et al. 2019)"),
    "imkpso": (ImKPSO, "swarms on a Kriging model, for costly objectives (Fan et al. 2021)"),
    "ts-mbfoa": (TSMBFOA, "two-swim bacterial foraging (Hernández-Ocaña et al. 2019)"),
    "nts-mbfoa": (NTSMBFOA, "TS-MBFOA on normalised variables (Hernández-Ocaña et al. 2019)"),
    "de": (classic.DE, "differential evolution, rand/1/bin"),
    "jde": (classic.JDE, "DE with a self-adapted F and CR for each member"),
    "rank-jde": (classic.RankJDE, "jDE with parents chosen by rank"),
    "sade": (classic.SaDE, "DE that learns which of four strategies works"),
    "code": (classic.CoDE, "composite DE, three trials a member"),
    "cimde": (classic.CIMDE, "collective-information DE (our reading)"),
    "jade": (jade.JADE, "adaptive current-to-pbest DE with an archive"),
    "as-jade": (jade.ASJADE, "JADE with adaptive strategy selection (our reading)"),
    "l-shade": (jade.LSHADE, "success-history DE with a shrinking population"),
    "ideasm": (jade.IDEaSm, "L-SHADE with trials screened by a Kriging model"),
    "glosade": (glosade.GLoSADE, "DE on global and local surrogate models (our reading)"),
    "picea-g": (fronts.PICEAg, "co-evolution of solutions and goals, for several objectives"),
    "mohs": (fronts.MOHS, "multi-objective harmony search (our reading)"),
    "random": (classic.RandomSearch, "uniform random sampling"),
}

# Raise an algorithm's number in any release that changes its results for a seed. A study then keeps
# its new runs apart from the stored ones. The first release had revision 1 of each.
REVISIONS = dict.fromkeys(OURS, 1) | {"ts-mbfoa": 2, "nts-mbfoa": 2}

_GUESTS: dict[str, Entry] = {
    **{
        f"pymoo:{name}": (partial(libraries.pymoo_algorithm, name), f"pymoo's {entry.description}")
        for name, entry in libraries.PYMOO.items()
    },
    **{
        f"pygmo:{name}": (partial(libraries.pygmo_algorithm, name), f"pygmo's {description}")
        for name, description in libraries.PYGMO.items()
    },
    **{
        f"scipy:{name}": (partial(scipy_guest.ScipyGuest, name), f"SciPy's {description}")
        for name, description in scipy_guest.SCIPY.items()
    },
}
# The papers' names for the rivals that pymoo has.
for _alias, _name in {"pso": "pso", "mode": "gde3", "spea2": "spea2", "nsga2": "nsga2"}.items():
    _GUESTS[_alias] = (_GUESTS[f"pymoo:{_name}"][0], f"the same as pymoo:{_name}")
if importlib.util.find_spec("minionpy"):
    _GUESTS["minionpy:lsrtde"] = (MinionLSRTDE, "minionpy's L-SRTDE, a success-rate adaptive DE")

_ENTRIES = OURS | _GUESTS
DESCRIPTIONS = {name: description for name, (_, description) in _ENTRIES.items()}


def revision_of(algorithm: Any) -> int | None:
    """A user's own `revision` attribute, else that of our nearest class, else None."""
    if hasattr(algorithm, "revision"):
        return check_count(f"The revision of {type(algorithm).__name__}", algorithm.revision)
    by_class = {make: REVISIONS[name] for name, (make, _) in OURS.items()}
    return next((by_class[base] for base in type(algorithm).__mro__ if base in by_class), None)


def list_algorithms() -> list[str]:
    """The names that `get_algorithm` takes."""
    return list(_ENTRIES)


def get_algorithm(name: str, /, **options: Any) -> ArrayAlgorithm:
    """The algorithm called `name`, ready for pymoo's `minimize` or for `pygmo.algorithm`.

    Beside `list_algorithms`, it takes "mealpy:CLASS" and "nevergrad:NAME".

    Raises:
        ValueError: the name or an option is unknown. The message suggests the nearest.
        ImportError: it belongs to a library that is not installed.
    """
    if name == "minionpy:lsrtde" and name not in _ENTRIES:
        raise ImportError(f"{name} needs minionpy. Install it with `pip install minionpy`.")
    library, _, optimiser = str(name).partition(":")
    if library in optional_guests.GUESTS:
        return optional_guests.GUESTS[library](optimiser, **options)
    make, _ = _ENTRIES[check_choice("algorithm", name, _ENTRIES)]
    return make(**options)
