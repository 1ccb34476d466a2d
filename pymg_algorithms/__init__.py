"""Optimisers that are both pymoo algorithms and pygmo user-defined algorithms."""

from pymg_algorithms.auto import Auto
from pymg_algorithms.bridge import from_pygmo, to_pygmo
from pymg_algorithms.catalog import get_algorithm, list_algorithms
from pymg_algorithms.core.base import ArrayAlgorithm
from pymg_algorithms.core.errors import UnsuitableProblemError
from pymg_algorithms.core.points import Points
from pymg_algorithms.islands.archipelago import archipelago
from pymg_algorithms.islands.migration import ReplaceWorst, SelectBest
from pymg_algorithms.islands.running import best_of, evolve_until
from pymg_algorithms.papers.bso import BSO
from pymg_algorithms.papers.imkpso import ImKPSO
from pymg_algorithms.papers.mbfoa import NTSMBFOA, TSMBFOA
from pymg_algorithms.papers.parallel_de import ParallelDE
from pymg_algorithms.papers.sacide import SaCIDEr

__all__ = [
    "BSO",
    "NTSMBFOA",
    "TSMBFOA",
    "ArrayAlgorithm",
    "Auto",
    "ImKPSO",
    "ParallelDE",
    "Points",
    "ReplaceWorst",
    "SaCIDEr",
    "SelectBest",
    "UnsuitableProblemError",
    "archipelago",
    "best_of",
    "evolve_until",
    "from_pygmo",
    "get_algorithm",
    "list_algorithms",
    "to_pygmo",
]
