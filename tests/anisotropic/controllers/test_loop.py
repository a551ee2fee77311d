"""`closedloop`, against python-control and against moments taken path by path."""

from itertools import product

import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from numpy.testing import assert_allclose

import anisotropy_toolbox as at
from tests.anisotropic.controllers.references import SCALAR, random_plant

K = control.ss(0.3, [[0.2, -0.1]], [[0.4], [0.1]], [[0.1, -0.2], [0.05, 0.1]], 0.1)


def test_the_loop_is_the_lower_fractional_transformation():
    P = random_plant(0, ny=2, nu=2)
    loop, expected = at.closedloop(P, 2, 2, K), P.lft(K, 2, 2)
    for name in "ABCD":
        assert_allclose(getattr(loop, name), getattr(expected, name), atol=1e-12)


def test_the_thesis_gain_closes_the_open_tu154():
    loop = at.closedloop(
        at.plants.tu154(openloop=True), 2, 2, [[-0.2051, -0.1793], [-0.2716, -0.0181]]
    )
    A, B, C, D = at.plants.tu154().matrices()
    assert_allclose(
        np.block([[loop.A, loop.B], [loop.C, loop.D]]), np.block([[A, B], [C[:4], D[:4]]])
    )


def test_noise_in_the_loop_gives_the_second_moments_of_all_its_values():
    """One Gaussian noise acts on both u and y, and the sensors also drop out."""
    rng, p = np.random.default_rng(1), 0.7
    P = random_plant(1, ny=2, nu=2, radius=0.5)
    P.D[-2:, -2:] = 0
    term = {name: 0.1 * rng.normal(size=getattr(P, name).shape) for name in "ABC"}
    loop = at.closedloop(at.dropout(at.multnoise(P, term), p, [3, 4]), 2, 2, K)
    moments = 0  # of the loop's [A B; C D]; three Gauss-Hermite nodes are exact up to degree 5
    nodes = zip([-(3**0.5), 0, 3**0.5], [1 / 6, 2 / 3, 1 / 6], strict=True)
    for (xi, weight), (b, chance) in product(nodes, [(0, 1 - p), (1, p)]):
        A, B, C = (getattr(P, name) + xi * term[name] for name in "ABC")
        C[-2:] *= b
        drawn = control.ss(A, B, C, P.D, 0.1).lft(K, 2, 2)
        S = np.block([[drawn.A, drawn.B], [drawn.C, drawn.D]])
        moments = moments + weight * chance * np.einsum("ij,kl->ikjl", S, S)
    driven, kept = np.einsum("ikjj->ik", moments[:, :, 4:, 4:]), moments[:, :, :4, :4]
    state = np.linalg.solve(np.eye(16) - kept[:4, :4].reshape(16, 16), driven[:4, :4].ravel())
    energy = np.trace((driven + kept.reshape(7, 7, 16) @ state)[4:, 4:])
    assert at.anorm(loop, 0) == pytest.approx((energy / 3) ** 0.5, rel=1e-10)


def test_a_varying_plant_is_closed_at_each_step():
    P = at.ltvss(lambda k: 1 + k, *SCALAR[1:])
    assert [at.closedloop(P, 1, 1, -0.5).matrices(k)[0].item() for k in (0, 3)] == [0.5, 3.5]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((SCALAR, 3, 1, 1), ControlDimension, "nmeas must be less"),
        ((SCALAR, 1, 3, 1), ControlDimension, "ncon must be less"),
        ((SCALAR, 1, 1, [[1, 2]]), ControlDimension, "K must have nmeas = 1 inputs"),
        (((*SCALAR, 0.1), 1, 1, (0, 1, 1, 0, 0.2)), ControlArgument, "dt of P"),
        (((0.5, [1, 1], [1, 1], [[0, 0], [0, 2]]), 1, 1, 0.5), ControlArgument, "not well posed"),
        ((at.multnoise(SCALAR, {"D": np.ones((3, 3))}), 1, 1, 1), ControlArgument, "algebraic"),
    ],
)
def test_a_loop_that_cannot_be_closed_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        at.closedloop(*arguments)
