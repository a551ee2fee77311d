"""Settings shared by the tests and the docstring examples."""

import os
from pathlib import Path

# The matrices are small and the tests run in parallel, so BLAS threads only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
# Otherwise the order of the tests would decide which of them run on the compiled kernels.
os.environ.setdefault("ANISOTROPY_KERNELS", "always")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def external_data():
    """The folder of third-party models, which the project may not redistribute."""
    from validation.external import data_folder

    folder: Path | None = data_folder()
    if folder is None:
        pytest.skip("set ANISOTROPY_DATA to the folder of third-party .mat files")
    return folder
