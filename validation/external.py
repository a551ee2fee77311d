"""Third-party models that the project may not redistribute; see docs/validation.md."""

import os
from pathlib import Path


def data_folder() -> Path | None:
    """The folder with ``plants/`` and ``matlab/``: ``ANISOTROPY_DATA``, or beside the checkout."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ANISOTROPY_DATA", beside))
    return folder if folder.is_dir() else None
