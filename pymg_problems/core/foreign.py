"""pygmo's problems as pymoo's."""

from typing import Any

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.core.errors import InputError, import_pygmo
from pymg_problems.core.problem import EQUALITY_TOLERANCE, Problem, Scores


class PygmoProblem(Problem):
    """pymoo's tolerances are fixed, so the constraints are moved and scaled to keep `c_tol`."""

    def __init__(self, source: Any, name: str | None = None) -> None:
        pygmo = import_pygmo("from_pygmo")
        try:
            self._inner = source if isinstance(source, pygmo.problem) else pygmo.problem(source)
        except (NotImplementedError, TypeError) as error:
            raise InputError(
                f"from_pygmo takes a pygmo problem, with fitness and get_bounds, not {source!r}."
            ) from error
        inner = self._inner
        super().__init__(
            name or inner.get_name(),
            *inner.get_bounds(),
            objective_names=[f"f{index + 1}" for index in range(inner.get_nobj())],
            constraint_names=[f"g{index + 1}" for index in range(inner.get_nic())],
            n_equalities=inner.get_nec(),
            n_integers=inner.get_nix(),
        )

    def _score(self, X: FloatArray) -> Scores:
        inner = self._inner
        flat = inner.batch_fitness(X.ravel()) if inner.has_batch_fitness() else None
        values = np.reshape([inner.fitness(x) for x in X] if flat is None else flat, (len(X), -1))
        F, H, G = np.hsplit(values, [self.n_obj, self.n_obj + self.n_eq_constr])
        scales = self._scales()[self.n_obj : self.n_obj + self.n_eq_constr]
        return Scores(F, G - inner.c_tol[self.n_eq_constr :], H * scales)

    def _own_equality_tolerances(self) -> list[float] | None:
        """None if they are all pymoo's, so that no equality is scaled."""
        c_tol = self._inner.c_tol[: self.n_eq_constr]
        tolerances = np.where(c_tol > 0, c_tol, EQUALITY_TOLERANCE)
        return tolerances.tolist() if (tolerances != EQUALITY_TOLERANCE).any() else None

    def _scales(self) -> FloatArray:
        """A factor for each value of the fitness. An equality with no `c_tol` gets pymoo's."""
        scales, c_tol = np.ones(self._inner.get_nf()), self._inner.c_tol[: self.n_eq_constr]
        equalities = scales[self.n_obj : self.n_obj + self.n_eq_constr]
        np.divide(EQUALITY_TOLERANCE, c_tol, out=equalities, where=c_tol > 0)
        return scales

    def has_gradient(self) -> bool:
        return self._takes_differences or self._inner.has_gradient()

    def has_gradient_sparsity(self) -> bool:
        return self._inner.has_gradient_sparsity()

    def has_hessians(self) -> bool:
        return self._inner.has_hessians()

    def has_hessians_sparsity(self) -> bool:
        return self._inner.has_hessians_sparsity()

    def gradient(self, x: FloatArray) -> FloatArray:
        if self._takes_differences:
            return super().gradient(x)
        return self._inner.gradient(x) * self._scales()[self.gradient_sparsity()[:, 0]]

    def gradient_sparsity(self) -> np.ndarray:
        return self._inner.gradient_sparsity()

    def hessians(self, x: FloatArray) -> list[FloatArray]:
        pairs = zip(self._scales(), self._inner.hessians(x), strict=True)
        return [scale * hessian for scale, hessian in pairs]

    def hessians_sparsity(self) -> list[np.ndarray]:
        return self._inner.hessians_sparsity()


def from_pygmo(problem: Any) -> Problem:
    """Any pygmo problem, or user-defined problem, as a pymoo `Problem`.

    Feasible in pymoo means feasible within the problem's `c_tol`: each inequality is lowered by its
    tolerance, and each equality is scaled so that its tolerance becomes pymoo's 1e-4.
    """
    return PygmoProblem(problem)
