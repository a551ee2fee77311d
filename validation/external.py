"""Third-party models that the project may not redistribute; see docs/validation.md."""

import os
from pathlib import Path

import control
import scipy.io
import scipy.sparse


def data_folder() -> Path | None:
    """The folder with ``plants/`` and ``matlab/``: ``ANISOTROPY_DATA``, or beside the checkout."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ANISOTROPY_DATA", beside))
    return folder if folder.is_dir() else None


def sampled_plant(folder: Path, name: str, dt: float) -> control.StateSpace:
    """A SLICOT model-reduction benchmark behind a zero-order hold."""
    data = scipy.io.loadmat(folder / "plants" / f"{name}.mat")
    matrices = (scipy.sparse.coo_array(data[key]).toarray().astype(float) for key in "ABC")
    return control.c2d(control.ss(*matrices, 0), dt)
