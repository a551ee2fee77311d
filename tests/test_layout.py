"""The rules of the layout that the import contracts cannot state."""

import re
from pathlib import Path

import anisotropy_toolbox as at

PACKAGE = Path(at.__file__).parent
COMPILES = re.compile(r"^\s*(from|import) (numba|llvmlite|[.\w]*\.compiled)\b", re.M)


def test_compiled_code_lives_in_files_named_kernel():
    found = [file for file in PACKAGE.rglob("*.py") if COMPILES.search(file.read_text("utf-8"))]
    assert [file.name for file in found if "kernel" not in file.name] == ["compiled.py"]
