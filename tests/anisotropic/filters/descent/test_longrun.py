import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from anisotropy_toolbox._thesis import TABLES, printed_filter
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant
from tests.reference import frequency_norm

SLOW = (0.98, [1, 0], [1, 1], [[0, 0], [0, 5]])


def test_the_long_run_norm_is_that_of_the_frequency_response_at_the_level_per_step():
    design = at.anifilt(SLOW, 1, 3, 9)
    error = design.error
    assert design.info.longrun == pytest.approx(
        frequency_norm(
            error.A, error.B, error.C, error.D, 0.3, np.pi * np.linspace(0, 1, 4001) ** 3
        ),
        rel=1e-5,
    )
    assert f"{design.info.longrun:.7g}" in repr(design)


def test_only_a_constant_filter_for_a_horizon_has_a_long_run_norm():
    assert at.anifilt(SLOW, 1, 3).info.longrun is None
    assert at.anifilt(SLOW, 1, 3, 9, varying=True).info.longrun is None
    assert at.anifilt(random_plant(0, steps=4)[0], 1, 1, varying=False).info.longrun is None
    assert at.anifilt(at.dropout(DOUBLE_INTEGRATOR, 0.9, [1]), 1, 1, 9).info.longrun == np.inf


@pytest.mark.parametrize("plant", [SLOW, at.dropout(SLOW, 0.9, [1]), DOUBLE_INTEGRATOR])
def test_the_bound_trades_one_horizon_for_the_other(plant):
    short, lasting = at.anifilt(plant, 1, 3, 9), at.anifilt(plant, 1, 0.3)
    limit = np.sqrt(short.info.longrun * lasting.gamma)
    design = at.anifilt(plant, 1, 3, 9, longrun=limit)
    assert design.info.longrun == at.anorm(design.error, 0.3) <= limit
    assert short.gamma * (1 - 1e-3) < design.gamma < at.anorm(lasting.error, 3, 9)


@pytest.mark.parametrize("plant", [SLOW, at.dropout(SLOW, 0.9, [1])])
def test_the_least_long_run_norm_can_be_met_and_no_less(plant):
    least = at.anifilt(plant, 1, 0.3).gamma
    assert at.anifilt(plant, 1, 3, 9, longrun=least).info.longrun == pytest.approx(least)
    with pytest.raises(at.InfeasibleError, match=f"longrun = .* horizon is {least:.3f}"[:-1]):
        at.anifilt(plant, 1, 3, 9, longrun=0.99 * least, maxiter=60)


def test_a_tu154_filter_beats_the_thesis_on_both_horizons():
    plant = at.plants.tu154(0.97)
    limit = at.anorm(at.errorsys(plant, 2, printed_filter(0.97)), 100 / 201)
    design = at.anifilt(plant, 2, 100, 200, form="delayed", longrun=limit, maxiter=200)
    error = at.errorsys(plant, 2, design.filter)
    assert at.anorm(error, 100 / 201) <= limit
    assert at.anorm(error, 100, 200) <= 0.92 * TABLES[0.97][1][1]


@pytest.mark.parametrize(
    ("plant", "options", "error", "message"),
    [
        (SLOW, {"N": None}, ControlArgument, "longrun needs a finite horizon"),
        (SLOW, {"varying": True}, ControlArgument, "longrun needs a time-invariant"),
        (SLOW, {"longrun": 0}, ControlArgument, "longrun must be"),
        (SLOW, {"longrun": np.nan}, ControlArgument, "longrun must be"),
        (SLOW, {"link": object()}, ControlArgument, "link cannot be combined with longrun"),
        (SLOW, {"method": "lmi"}, at.InfeasibleError, "cannot be met by the LMI filter"),
        (at.dropout(DOUBLE_INTEGRATOR, 0.9, [1]), {}, at.InfeasibleError, "Leave out longrun"),
    ],
)
def test_a_bound_that_cannot_apply_is_refused(plant, options, error, message):
    with pytest.raises(error, match=message):
        at.anifilt(plant, 1, 1, **{"N": 5, "longrun": 1} | options)
