"""Exported LMIs: an outside solver finds the same optimum."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from anisotropy_toolbox.numerics import sdp

PLANT = (0.5, [1, 1, 0], [1, 1], [[0, 0, 0], [0, 0, 1]])
needs_csdp = pytest.mark.skipif(not shutil.which("csdp"), reason="needs CSDP")


def optimum(path):
    run = subprocess.run(["csdp", path], capture_output=True, text=True, timeout=60, check=True)
    return float(re.search(r"Primal objective value: (\S+)", run.stdout)[1])


@needs_csdp
def test_csdp_finds_the_kalman_variance(tmp_path):
    at.exportlmi(tmp_path / "p.txt", PLANT, 1, 0, form="delayed", known=[0])
    P = (0.25 + np.sqrt(0.25**2 + 4)) / 2  # P = P / 4 / (1 + P) + 1
    assert optimum(tmp_path / "p.txt") == pytest.approx(P / 2, rel=1e-6)


@needs_csdp
@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ((at.plants.tu154(0.99), 2, 100, 200), {"form": "delayed"}),
        ((PLANT, 1, np.inf, 3), {"varying": True, "solver": "cvxopt"}),
    ],
)
def test_csdp_finds_the_square_of_the_designs_bound(arguments, options, tmp_path):
    options = {"method": "lmi", **options}
    at.exportlmi(tmp_path / "p.dat-s", *arguments, **options)
    bound = at.anifilt(*arguments, **options).info.bound
    assert optimum(tmp_path / "p.dat-s") == pytest.approx(bound**2, rel=1e-5)


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def write_half(self, path, comments):
        path.write_text("half")
        raise OSError(28, "No space left")

    monkeypatch.setattr(sdp.Program, "write", write_half)
    (tmp_path / "old").write_text("whole")
    with pytest.raises(ControlArgument, match="old: .*No space left"):
        at.exportlmi(tmp_path / "old", PLANT, 1, 1)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old": "whole"}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [("absent/p", {}, "absent.*folder exists"), ("p", {"from": "static"}, "option.*'from'")],
)
def test_a_bad_path_or_option_is_named(name, options, message, tmp_path):
    with pytest.raises(ControlArgument, match=message):
        at.exportlmi(tmp_path / name, PLANT, 1, 1, **options)
