"""Compile an exported header strictly, and run it over a record."""

import shutil
import subprocess

import numpy as np
import pytest

import anisotropy_toolbox as at

LANGUAGES = {"c": ["gcc", "-std=c99"], "c++": ["g++", "-std=c++11", "-x", "c++"]}
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion"]

DRIVER = """\
#include "f.h"
#include "f.h"
#include <stdio.h>

int main(void)
{
    REAL row[f_NU + f_NY], out[f_NOUT];
    f_state s;
    f_init(&s);
    while (fread(row, sizeof row, 1, stdin)) {
        f_step(&s, f_NU ? row : NULL, row + f_NU, out);
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
"""


def run_exported(folder, design, y, u=None, *, language="c", dtype="double"):
    """The outputs of the header for ``(signal, time)`` records, in the same layout."""
    compiler = LANGUAGES[language]
    if not shutil.which(compiler[0]):
        pytest.skip(f"{compiler[0]} is not installed")
    at.exportc(folder / "f.h", design, dtype=dtype)
    (folder / "main.c").write_text(DRIVER)
    command = [*compiler, *STRICT, "-Wdouble-promotion", f"-DREAL={dtype}", "main.c", "-o", "main"]
    built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    rows = np.vstack([y] if u is None else [u, y]).T.astype(dtype[0])
    ran = subprocess.run([folder / "main"], input=rows.tobytes(), capture_output=True, check=True)
    return np.frombuffer(ran.stdout, dtype[0]).reshape(len(rows), -1).T
