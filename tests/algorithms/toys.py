"""Small problems for both libraries, with known answers."""

import os

import numpy as np
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import pymg_algorithms as ma
from pymg_algorithms.core.space import Space
from pymg_algorithms.parallel.workers import Workers, n_cores


class Toy(Problem):
    """A bowl about 1, or two bowls. The constraint x0 >= 2 moves the least value from 0 to 1."""

    def __init__(self, n_obj=1, constrained=False, n_integers=0, n_var=3, **kwargs):
        kwargs = {"xl": -4.0, "xu": 5.0} | kwargs
        super().__init__(n_var=n_var, n_obj=n_obj, n_ieq_constr=int(constrained), **kwargs)
        self.n_integers = n_integers
        self.seen = []

    def objectives(self, X):
        return np.column_stack([np.square(X - 1 - 2 * k).sum(axis=1) for k in range(self.n_obj)])

    def _evaluate(self, X, out, *args, **kwargs):
        self.seen.append(X.copy())
        out["F"] = self.objectives(X)
        if self.n_ieq_constr:
            out["G"] = 2.0 - X[:, :1]

    @property
    def all_seen(self):
        return np.vstack(self.seen)

    def get_nix(self):
        return self.n_integers

    def fitness(self, x):
        return np.hstack(self.evaluate(x, return_values_of=["F", "G"]))

    def get_bounds(self):
        return self.xl, self.xu

    def get_nobj(self):
        return self.n_obj

    def get_nic(self):
        return self.n_ieq_constr


class Holed(Toy):
    """NaN in the first objective over half of the box, the bowl's bottom included."""

    def objectives(self, X):
        F = super().objectives(X)
        F[X[:, 1] > 0.5, 0] = np.nan
        return F


class Flat(Toy):
    def objectives(self, X):
        return np.zeros((len(X), self.n_obj))


class Stepped(Toy):
    """Many points tie for the best."""

    def objectives(self, X):
        return np.floor(super().objectives(X))


class Fragile(Toy):
    """Fails in any process but the one that made it."""

    def __init__(self):
        super().__init__()
        self.home = os.getpid()

    def objectives(self, X):
        if os.getpid() != self.home:
            raise ZeroDivisionError("the model broke")
        return super().objectives(X)


def with_workers_started(n_islands):
    """Or the caller would stand in for them, and a short run might never reach one."""
    with Workers(min(n_islands, n_cores())).for_a_run() as team:
        for host in team.hosts():
            host.submit(len).result()
            host.is_starting = False
        return [host.submit(lambda _: os.getpid()).result() for host in team.hosts()]


def run(problem, algorithm, n_evals, seed=1, **kwargs):
    if isinstance(algorithm, str):
        algorithm = ma.get_algorithm(algorithm)
    return minimize(problem, algorithm, ("n_eval", n_evals), seed=seed, **kwargs)


def started(algorithm, problem, n_evals=10_000):
    """`algorithm` after its first population."""
    algorithm.setup(problem, termination=("n_eval", n_evals), seed=1).next()
    return algorithm


def points(F, G=None):
    """Points with these scores, whose X is their row number."""
    F = np.array(F, float).reshape(len(F), -1)
    space = Space([0], [len(F)], F.shape[1], n_inequalities=int(G is not None))
    return space.points(np.arange(len(F))[:, None], {"F": F, "G": G})
