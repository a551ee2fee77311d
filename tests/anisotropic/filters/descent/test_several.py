import control
import numpy as np
import pytest
from control import ControlArgument, ControlDimension
from hypothesis import given, settings
from hypothesis import strategies as st

import anisotropy_toolbox as at
from tests.anisotropic.filters.descent.dense import best_first_order
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant
from tests.reference import system_of


def lag(pole=0.98, dt=True):
    return (pole, [1, 0], [1, 1], [[0, 0], [0, 1]], dt)


def test_one_filter_for_three_dropout_rates_is_the_best_of_its_order():
    plants = [at.dropout(lag(), p, [1]) for p in (0.6, 0.8, 0.99)]
    design = at.anifilt(plants, 1, 0.5)
    assert design.gamma == pytest.approx(best_first_order(0.98, [0.6, 0.99], 0.5), rel=1e-4)
    norms = [at.anorm(at.errorsys(plant, 1, design.filter), 0.5) for plant in plants]
    assert design.info.gammas == pytest.approx(norms)
    assert design.gamma == max(design.info.gammas) == at.anorm(design.error, 0.5)
    assert max(at.anifilt(plant, 1, 0.5).gamma for plant in plants) < design.info.lower


@settings(max_examples=8)
@given(
    seed=st.integers(0, 10**6),
    form=st.sampled_from(["current", "delayed", "static"]),
    horizon=st.sampled_from([(None, False), (5, False), (5, True)]),
    a=st.sampled_from([0, 0.3]),
)
def test_the_common_filter_beats_the_first_plants_own_but_not_its_bound(seed, form, horizon, a):
    first, blocks = random_plant(seed, radius=0.6)
    plants = [first, system_of(blocks + 0.1 * random_plant(seed + 1)[1], 2)]
    options = {"N": horizon[0], "form": form, "varying": horizon[1], "maxiter": 40}
    design, own = at.anifilt(plants, 1, a, **options), at.anifilt(first, 1, a, **options)
    rival = max(at.anorm(at.errorsys(plant, 1, own.filter), a, horizon[0]) for plant in plants)
    assert 0 < design.info.lower <= design.gamma <= rival * (1 + 1e-3)


def test_two_static_gains_give_the_filter_that_equalises_their_errors():
    # The errors 1 - g and 1 - 3 g are equal and opposite for g = 1 / 2.
    plants = [control.ss([], [], [], [[1], [gain]], True) for gain in (1, 3)]
    design = at.anifilt(plants, 1, 0.2, form="static")
    assert design.filter.D.item() == pytest.approx(0.5, rel=1e-5)
    assert design.info.lower == pytest.approx(0.5, rel=1e-5)


def test_plants_may_share_an_integrator_and_differ_in_the_rest():
    plants = [
        ([[1, 0.1], [0, pole]], [[0, 0], [0.1, 0]], [[1, 0], [1, 0]], [[0, 0], [0, 0.2]])
        for pole in (0.5, 0.95)
    ]
    design = at.anifilt(plants, 1, 0.1)
    norms = [at.anorm(at.errorsys(plant, 1, design.filter), 0.1) for plant in plants]
    assert design.info.gammas == pytest.approx(norms)
    assert design.gamma <= 1.01 * design.info.lower
    with pytest.raises(at.InfeasibleError, match="differ in their unstable modes"):
        at.anifilt([lag(1.1), lag(1.2)], 1, 0.1)


def test_longrun_bounds_every_plant():
    plants = [lag(0.9), lag(0.98)]
    limit = 1.02 * at.anifilt(plants, 1, 0.2).gamma
    filt = at.anifilt(plants, 1, 1, 4, longrun=limit).filter
    assert max(at.anorm(at.errorsys(plant, 1, filt), 0.2) for plant in plants) <= limit


def test_a_list_of_one_plant_gives_its_own_filter():
    design = at.anifilt([DOUBLE_INTEGRATOR], 1, 0.3)
    assert design.info.gammas == (at.anifilt(DOUBLE_INTEGRATOR, 1, 0.3).gamma,)


@pytest.mark.parametrize("row", [list, tuple])
def test_a_list_of_rows_is_still_one_static_gain(row):
    design = at.anifilt([row([1, 0, 0, 0]), row([1, 1, 0, 0])], 1, 0)
    assert design.info.gammas is None and design.filter.D.item() == pytest.approx(0.5)


def test_known_inputs_bring_a_warning_only_if_the_plants_treat_them_differently():
    def plant(gain, noise):
        return (0.9, [gain, 1, 0], [1, 1], [[0, 0, 0], [0, 0, noise]])

    assert at.anifilt([plant(1, 1), plant(1, 2)], 1, 0.1, known=[0]).filter.nstates == 1
    with pytest.warns(UserWarning, match="respond differently to the known inputs"):
        at.anifilt([plant(1, 1), plant(2, 1)], 1, 0.1, known=[0])


@pytest.mark.parametrize(
    ("plants", "options", "error", "message"),
    [
        ([lag(), DOUBLE_INTEGRATOR], {}, ControlDimension, r"plant\[1\] must have the shape"),
        ([lag(dt=0.1), lag(), lag(dt=0.2)], {}, ControlArgument, r"plant\[2\] must have the samp"),
        ([lag(), "lag"], {}, ControlArgument, r"plant\[1\] must be a StateSpace"),
        ([lag(), lag(dt=0)], {}, ControlArgument, r"plant\[1\] must be a discrete"),
        ([lag(), (1, [1, 0], [1, 0], np.eye(2))], {}, at.InfeasibleError, r"plant\[1\] is not det"),
        ([random_plant(0, steps=k)[0] for k in (3, 4)], {}, ControlDimension, "numbers of steps"),
        ([lag(), lag()], {"method": "lmi"}, ControlArgument, "takes one plant"),
        ([lag(), lag()], {"link": object()}, ControlArgument, "with a list of plants"),
        ([], {}, (ControlArgument, ControlDimension), "plant must"),
    ],
)
def test_plants_that_do_not_fit_together_are_refused(plants, options, error, message):
    with pytest.raises(error, match=message):
        at.anifilt(plants, 1, 0.5, **options)
