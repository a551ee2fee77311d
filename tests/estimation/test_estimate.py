import matplotlib.pyplot as plt
import numpy as np
import pytest
from control import ControlDimension

import anisotropy_toolbox as at

ESTIMATE = at.Estimate(
    np.arange(4.0),
    x=np.array([[1.0, 2, 3, 4]]),
    z=np.array([[5.0, 6, 7, 8]]),
    P=np.full((1, 1, 4), 9.0),
    memory={1.0: np.ones((1, 4))},
    missing=np.array([[False, True, True, False]]),
    labels={"x": ("h",), "z": ("h",)},
)


def test_the_table_loses_no_signal_when_names_collide():
    table = ESTIMATE.to_pandas()
    assert table.iloc[0].to_dict() == {"h": 5, "x:h": 1, "std(h)": 3, "h@1": 1}


def test_the_plot_shows_the_estimate_its_band_and_the_gap():
    plot = ESTIMATE.plot()
    band, gap = (part.get_paths()[0].vertices for part in plot.axes[0, 0].collections)
    assert plot.lines[0, 0][0].get_ydata().tolist() == [1, 2, 3, 4]
    assert (band[:, 1].min(), band[:, 1].max()) == (1 - 6, 4 + 6)
    assert (gap[:, 0].min(), gap[:, 0].max()) == (0.5, 2.5)


def test_the_plot_draws_on_given_axes_if_their_number_fits():
    _, axes = plt.subplots(2)
    assert ESTIMATE.plot("z", ax=axes[0]).lines[0, 0][0] in axes[0].lines
    with pytest.raises(ControlDimension, match="ax must hold 1 axes"):
        ESTIMATE.plot(ax=axes)
