import gc
import os

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000)  # By default, collecting takes an eighth of the time to compile.

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the numbers in whatever source has been imported, so that a test's examples
# would depend on the tests before it.
providers._get_local_constants = lambda: providers._local_constants
