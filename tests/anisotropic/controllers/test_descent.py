"""Static gains, low orders, and multiplicative noise in the loop."""

import numpy as np
import pytest
from control import ControlDimension
from scipy.optimize import minimize_scalar

import anisotropy_toolbox as at
from tests.anisotropic.controllers.references import SCALAR, random_plant

TU154 = at.plants.tu154(openloop=True)
THESIS_GAIN = [[-0.2051, -0.1793], [-0.2716, -0.0181]]
UNSTABLE = at.dropout(at.multnoise(SCALAR, {"B": [0, 0, 0.2]}), 0.8, [2])


@pytest.mark.parametrize(("P", "a"), [(SCALAR, 0.1), (SCALAR, np.inf), (UNSTABLE, 0.5)])
def test_a_scalar_gain_is_that_of_a_line_search(P, a):
    search = minimize_scalar(lambda k: at.anorm(at.closedloop(P, 1, 1, k), a), bounds=(-1.6, -0.4))
    design = at.anisyn(P, 1, 1, a, order=0, maxiter=200)
    assert design.gamma == pytest.approx(search.fun, rel=1e-5)
    assert design.gamma == pytest.approx(at.anorm(design.CL, a), rel=1e-7)


@pytest.mark.parametrize("K0", [None, THESIS_GAIN, np.ones((2, 2))])
def test_the_static_gain_of_the_tu154_beats_the_thesis(K0):
    K, CL, gamma, info = at.anisyn(TU154, 2, 2, 0.7, order=0, K0=K0, maxiter=200)
    assert K.nstates == 0 and info.lower == pytest.approx(at.anisyn(TU154, 2, 2, 0.7).gamma)
    assert at.anorm(CL, 0.7) == pytest.approx(gamma) and gamma < 7.03


def test_two_states_come_within_a_percent_of_six():
    design = at.anisyn(TU154, 2, 2, 0.7, order=2, maxiter=200)
    assert design.K.nstates == 2 and 0 < design.info.gap < 0.01


def test_without_evaluations_the_start_is_returned_also_with_a_feedthrough():
    P, K0 = random_plant(6, radius=0.5), -0.03
    design = at.anisyn(P, 1, 1, 0.2, order=1, K0=K0, maxiter=0)
    assert design.gamma == pytest.approx(at.anorm(at.closedloop(P, 1, 1, K0), 0.2))


def test_a_design_for_dropouts_beats_one_that_ignores_them():
    ignorant = at.closedloop(UNSTABLE, 1, 1, at.anisyn(SCALAR, 1, 1, 0.5).K)
    design = at.anisyn(UNSTABLE, 1, 1, 0.5, maxiter=200)
    assert design.info.lower < design.gamma < 0.99 * at.anorm(ignorant, 0.5)
    assert design.gamma <= at.anisyn(UNSTABLE, 1, 1, 0.5, order=0, maxiter=200).gamma


def test_a_plant_that_no_gain_stabilises_is_refused_with_the_least_growth():
    # The mean square grows by (1.2 + p k)^2 + p (1 - p) k^2, which is at least 1.44 (1 - p).
    with pytest.raises(at.InfeasibleError, match=r"in mean square.*factor 1\.07"):
        at.anisyn(at.dropout(SCALAR, 0.2, [2]), 1, 1, 0.1, order=0, maxiter=40)


def test_a_start_of_too_high_an_order_is_refused():
    with pytest.raises(ControlDimension, match="at most order = 0"):
        at.anisyn(SCALAR, 1, 1, 0.1, order=0, K0=(0.5, 1, 1, 0))
