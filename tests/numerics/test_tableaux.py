import numpy as np
import pytest

from anisotropy_toolbox.numerics.tableaux import interpolation, tableau


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ([1 / 3, 1], [[5 / 12, -1 / 12], [3 / 4, 1 / 4]]),
        ([0, 1 / 2, 1], [[0, 0, 0], [5 / 24, 1 / 3, -1 / 24], [1 / 6, 2 / 3, 1 / 6]]),
    ],
)
def test_the_tableaux_are_those_of_radau_and_lobatto(nodes, expected):
    np.testing.assert_allclose(tableau(np.array(nodes)), expected, rtol=1e-14)


def test_interpolation_is_exact_for_a_polynomial():
    nodes, points = np.array([0.1, 0.4, 0.5, 0.9]), np.linspace(0, 1, 7)
    assert interpolation(nodes, points) @ nodes**3 == pytest.approx(points**3, abs=1e-14)
