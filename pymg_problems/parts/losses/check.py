"""The independent check of the losses."""

from collections.abc import Sequence

import numpy as np

from pymg_problems.core.arrays import FloatArray
from pymg_problems.parts.audit import Audit
from pymg_problems.parts.generator.fields import Generator
from pymg_problems.parts.losses.fields import Losses


def losses_kw(audit: Audit, losses: Losses, generators: Sequence[Generator]) -> FloatArray:
    p = np.array([audit.kw(name) for name in losses._names(generators)]) / losses.base_kw
    linear = np.array(losses.b0) @ p if losses.b0 else 0.0
    return losses.base_kw * (np.einsum("it,ij,jt->t", p, losses.b, p) + linear + losses.b00)
