"""Settings for every test in the repository."""

from hypothesis import HealthCheck, settings

# Seeded, so that a failure repeats; no deadline, since a kernel's first call compiles it.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
