"""The rule in the exact model."""

import numpy as np

from pymg_problems.numeric.program import Program
from pymg_problems.parts.storage.kernel import StorageArrays
from pymg_problems.parts.surplus_rule.kernel import SurplusRule
from pymg_problems.parts.terms import times

BOUND_SLACK = 1e-9  # The rule pins the battery's power, which leaves Ipopt no interior.


def add(program: Program, rule: SurplusRule, stores: StorageArrays) -> None:
    """discharge - charge <= the net load, unless the binary `full` says that soc = soc_max."""
    charge, discharge, soc = map(program.symbol, ("charge", "discharge", "soc"))
    most_kw = np.maximum(rule.net_load_kw[:, None], -stores.max_charge_kw)
    full = program.variable("full", soc.shape, 0, most_kw < 0, integer=True)
    program.require(-np.inf, discharge - charge + times(full, np.minimum(most_kw, 0)), most_kw)
    program.require(-np.inf, discharge, np.maximum(most_kw, 0))
    program.require(stores.soc_min, soc - times(full, stores.soc_max - stores.soc_min), np.inf)
