"""Defaults that the command's help shows, so this module imports nothing."""


class Default(int):
    """A number that the user did not give, so that a suite's protocol may replace it."""


RUNS = Default(10)
STUDY_EVALS = Default(10_000)
SOLVE_EVALS = 50_000
SEED = 1
ISLAND_POPULATION = 40
LARGEST_SEED = 2**32 - 1  # pygmo's
TIME_LIMIT_S = 300.0
EXACT = "exact"
"""The name under which a problem's exact solver competes."""
SWEEP_CASE_S = 60.0
