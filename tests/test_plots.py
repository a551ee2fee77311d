import matplotlib.pyplot as plt
import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from tests.anisotropic.plants import DOUBLE_INTEGRATOR

LAG = (0.5, 1, 1, 0, 0.1)


def test_the_norm_rises_from_one_limit_to_the_other():
    _, ax = plt.subplots()
    curve, low, high = at.plots.norm(LAG, ax=ax, color="red").lines[0, 0]
    assert [low.get_ydata()[0], high.get_ydata()[0]] == pytest.approx([(4 / 3) ** 0.5, 2])
    assert curve.get_ydata()[[0, -1]] == pytest.approx([(4 / 3) ** 0.5, 2], rel=0.01)
    assert curve in ax.lines and curve.get_color() == "red"


def test_each_filter_is_lowest_where_it_was_designed_for():
    *curves, _ = at.plots.tradeoff(DOUBLE_INTEGRATOR, 1, 0.3).lines[0, 0]
    levels, best = curves[0].get_xdata(), np.argmin([c.get_ydata() for c in curves], axis=0)
    assert [best[0], best[levels == 0.3].item(), best[-1]] == [0, 1, 2]


def test_the_spectrum_is_the_inverse_of_one_less_q_times_the_squared_response():
    frequencies, power = at.plots.spectrum(LAG, 0.1).lines[0, 0][0].get_data()

    def density(angles):
        return 1 / (1 - at.worstcase(LAG, 0.1).q / np.abs(np.exp(1j * angles) - 0.5) ** 2)

    mean = density(2 * np.pi * np.arange(1000) / 1000).mean()
    assert power == pytest.approx(density(0.1 * frequencies) / mean)


def test_the_gains_stand_beside_the_guarantee():
    table = at.montecarlo(at.anifilt(DOUBLE_INTEGRATOR, 1, 1, 9, varying=True), 20, rng=0)
    points, limit = at.plots.gains(table).lines[0, 0]
    assert list(points.get_ydata()) == table.gain.tolist()
    assert limit.get_ydata()[0] == table.guarantee.iloc[0]


@pytest.mark.parametrize(
    "call",
    [
        lambda: at.plots.norm(LAG, [0, 1]),
        lambda: at.plots.norm(LAG, ax="left"),
        lambda: at.plots.spectrum(at.ltvss([[[0.5]]] * 3, 1, 1, 0), 1),
        lambda: at.plots.gains(LAG),
    ],
)
def test_bad_input_is_refused_without_leaving_a_figure(call):
    with pytest.raises(ControlArgument):
        call()
    assert not plt.get_fignums()
