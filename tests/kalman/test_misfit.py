"""`fitnoise` on logs that do not follow their model."""

import re

import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAG = (0.9, 1, 1, 0, True)
RANDOM = np.random.default_rng(0)
STEPS, NOISE, CHANCE = *RANDOM.standard_normal((2, 1000)), RANDOM.random(1000)
Y = np.convolve(STEPS, 0.9 ** np.arange(1000))[:1000] + NOISE


@pytest.mark.parametrize("share", [0.02, 0.2])
def test_outliers_count_as_missing_in_a_fit_with_a_gate(share):
    spoiled = share > CHANCE
    fit = at.fitnoise(LAG, None, np.where(spoiled, -999, Y), QN=1, RN=1, gate=0.999)
    clean = at.fitnoise(LAG, None, np.where(spoiled, np.nan, Y), QN=1, RN=1)
    assert np.allclose([fit.QN, fit.RN], [clean.QN, clean.RN], rtol=1e-6)


def test_a_wrong_first_sample_does_not_spoil_a_fit_with_a_gate():
    options = {"QN": 1, "RN": 1, "P0": 1e8}
    fit = at.fitnoise(LAG, None, np.r_[-999, Y[1:]], gate=0.999, **options)
    clean = at.fitnoise(LAG, None, np.r_[np.nan, Y[1:]], **options)
    assert np.allclose([fit.QN, fit.RN], [clean.QN, clean.RN], rtol=0.05)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y + 100 * 0.9 ** np.arange(1000), "starts far from where x0 and P0"),
        (Y + 20, "to one side"),
        (np.where(np.arange(1000) == 500, 200, Y), r"near t = 500.*gate=0\.999"),
        (Y + 5 * np.sin(2.0 * np.arange(1000)), "far from white"),
    ],
)
def test_a_fit_says_what_its_noise_had_to_cover(y, message):
    with pytest.warns(UserWarning, match=f"{message}|goes to zero"):
        fit = at.fitnoise(LAG, None, y, QN=1, RN=1, P0=1)
    assert any(re.search(message, note) for note in fit.notes)


def test_slips_in_the_arguments_are_named():
    with pytest.raises(TypeError, match="Write colour"):
        at.fitnoise(LAG, None, Y, QN=1, RN=1, color=1)
    with pytest.raises(ControlArgument, match="huge variance"):
        at.fitnoise(LAG, None, Y, QN=1, RN=1, P0=np.inf)
    with pytest.warns(UserWarning, match=r"may mean 0\.99"):
        at.kalmem(LAG, 1, 1, gate=0.01)
