import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from tests.anisotropic.plants import DOUBLE_INTEGRATOR


@pytest.mark.parametrize(("N", "options"), [(None, {}), (30, {"varying": True, "form": "delayed"})])
def test_each_filter_is_best_in_its_own_norm_and_its_norms_rise(N, options):
    table = at.compare(DOUBLE_INTEGRATOR, 1, 0.3, N, **options)
    assert table.idxmin().tolist() == list(table.index) == ["H2", "anisotropic", "Hinf"]
    assert (np.diff(table, axis=1) > 0).all()


def test_a_random_walk_has_its_closed_forms_in_the_corners():
    table = at.compare((1, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, 0.3).to_numpy()
    assert [table[0, 0], table[2, 2]] == pytest.approx([np.sqrt((5**0.5 - 1) / 4), 1], rel=1e-6)


def test_an_option_that_makes_no_sense_is_refused():
    with pytest.raises(ControlArgument, match="options must be among.*gamma"):
        at.compare(DOUBLE_INTEGRATOR, 1, 0.3, gamma=1)
