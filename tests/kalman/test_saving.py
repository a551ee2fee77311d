"""The settings that need version 2 of the saved format."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import anisotropy_toolbox as at
from anisotropy_toolbox.files.designs.kinds.kalmem import version

PLANT = ([[0, 1], [0, -1]], [0, 1], [1, 0], 0, 0)
FIX = at.Sensor([1, 0], 1)


def everything():
    sensors = [at.Sensor(np.eye(2), np.eye(2), angles=[1], gate=0.9), at.Sensor([1, 0], [1, 2])]
    return at.kalmem(PLANT, 1, 1, P0=np.eye(2), sampled=sensors, angles=0, gate=0.99)._reporting(1)


def test_a_file_of_version_2_and_a_fresh_one_give_the_estimates_of_their_design(tmp_path):
    at.savedesign(tmp_path / "fresh.mat", everything())
    data = [0, 1, 2], [0, 6, 7], None, [([1, 2], [[1, 50], [6, 0]]), ([2, 0.5], [1, 0])]
    expected = everything().run(*data)
    for path in (Path(__file__).parent / "saved" / "kalmem_2.mat", tmp_path / "fresh.mat"):
        found = at.loaddesign(path).run(*data)
        for name in ("x", "whitened", "rejected"):
            assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("options", "number"),
    [
        ({"sampled": [FIX], "memory": {0: [1, 0]}}, 1),
        ({"angles": [0]}, 2),
        ({"gate": 0.9}, 2),
        ({"sampled": [FIX, FIX]}, 2),
        ({"sampled": at.Sensor([1, 0], [1, 2])}, 2),
    ],
)
def test_only_a_design_that_needs_it_is_written_as_version_2(options, number):
    assert version(at.kalmem(PLANT, 1, 1, **options)) == number
