from dataclasses import replace

import numpy as np
import pytest

from anisotropy_toolbox.anisotropic.filters.descent.engine import Objective, descend


def static(offset, a=0.5):
    """The gain ``[theta - offset; 1]``, whose norm is ``sqrt(1 + |theta - offset|^2)``."""
    return Objective.of_blocks(
        lambda theta: np.append(theta - offset, 1.0).reshape(1, 1, -1, 1),
        lambda theta, G: G.ravel()[:-1],
        0,
        a,
    )


def feedback(a):
    """``x+ = (1.5 + theta) x + w`` and ``z = [x; theta x]``."""
    return Objective.of_blocks(
        lambda theta: np.array([[[[1.5 + theta[0], 1], [1, 0], [theta[0], 0]]]]),
        lambda theta, G: G[0, 0, [0], 0] + G[0, 0, 2, 0],
        1,
        a,
    )


def test_the_largest_of_several_norms_is_least_at_the_centre_of_the_enclosing_circle():
    corners = [[2, 0], [-1, 3**0.5], [-1, -(3**0.5)], [0.5, 0.5]]
    point = descend([static(np.add(corner, 1)) for corner in corners], np.array([9.0, -4.0]), 200)
    assert point.theta == pytest.approx([1, 1], abs=1e-5)
    assert point.value == pytest.approx(5)


@pytest.mark.parametrize("radius", [1, 0.05])
def test_a_limit_moves_the_optimum_to_the_nearest_point_that_meets_it(radius):
    limited = replace(static([3, 4]), limit=np.hypot(1, radius))
    point = descend([static([0, 0]), limited], np.array([-2.0, 1.0]), 300)
    assert point.excess == 1
    assert point.theta == pytest.approx(np.array([0.6, 0.8]) * (5 - radius), abs=1e-3)


def test_a_limit_that_cannot_be_met_gives_the_least_excess():
    point = descend([static([0, 0]), replace(static([3, 4]), limit=0.5)], np.zeros(2), 300)
    assert point.excess == pytest.approx(2, rel=1e-4)


def test_the_descent_keeps_to_stable_systems_and_finds_the_lq_and_h_infinity_gains():
    X = (2.25 + np.sqrt(2.25**2 + 4)) / 2  # The root of the scalar Riccati equation.
    assert descend([feedback(0)], np.array([-2.4]), 100).value == pytest.approx(X, rel=1e-7)
    # The H-infinity norm, sqrt(1 + theta^2) / (1 - |1.5 + theta|), has its minimum at the kink.
    assert descend([feedback(np.inf)], np.array([-2.4]), 300).value == pytest.approx(3.25, rel=1e-4)
    assert descend([feedback(0)], np.zeros(1), 100).value == np.inf
