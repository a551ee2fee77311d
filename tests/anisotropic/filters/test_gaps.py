from dataclasses import replace

import numpy as np
import pytest

import anisotropy_toolbox as at
from anisotropy_toolbox.anisotropic.filters import gaps, run_kernel
from tests.anisotropic.plants import DOUBLE_INTEGRATOR, random_plant

# Sampled at 100 Hz, with an acceleration of deviation 10 and a position sensor of deviation 0.02.
TRACKER = ([[1, 0.01], [0, 1]], [[5e-4, 0], [0.1, 0]], [[1, 0], [1, 0]], [[0, 0], [0, 0.02]], 0.01)
GROWTH = "far past its guarantee.*anikalman.*link="


def feed(stream, y):
    for sample in y:
        stream.step(sample)


def every(period, count):
    return np.where(np.arange(count) % period == 0, 1.0, np.nan)


@pytest.mark.parametrize("keeps_plant", [True, False])
@pytest.mark.parametrize("a", [0, 1])
def test_one_fix_a_second_warns_once_in_run_and_in_stream(a, keeps_plant):
    design = at.anifilt(TRACKER, 1, a)
    design = design if keeps_plant else replace(design, _plant=None)
    with pytest.warns(UserWarning, match=GROWTH) as run:
        design.run(every(100, 600))
    with pytest.warns(UserWarning, match=GROWTH) as streamed:
        feed(design.stream(), every(100, 600))
    assert len(run) == len(streamed) == 1
    assert str(run[0].message).split(" on, ")[0] == str(streamed[0].message).split(" on, ")[0]
    assert run[0].filename == streamed[0].filename == __file__


def test_numbers_that_are_lost_raise_and_name_the_remedy():
    with pytest.raises(at.SolverError, match="overflows.*anikalman"):
        at.anifilt(TRACKER, 1, 0).run(every(100, 100_000))


@pytest.mark.parametrize("keeps_plant", [True, False])
def test_gaps_that_do_little_harm_bring_no_warning(keeps_plant, recwarn):
    design = at.anifilt(DOUBLE_INTEGRATOR, 1, 0.3)
    y = np.where(np.random.default_rng(0).random(2000) < 0.1, np.nan, 0.0)
    y[500:510] = np.nan
    (design if keeps_plant else replace(design, _plant=None)).run(y)
    assert not recwarn


def test_one_gap_is_no_growth_for_a_filter_that_has_no_error(recwarn):
    design = at.anifilt((1, 1, [1, 1], 0), 1, 0)
    design.run([1, np.nan, 1, 1])
    assert not recwarn
    with pytest.warns(UserWarning, match=GROWTH):
        design.run(np.full(1000, np.nan))


def test_the_growth_that_is_reported_is_that_of_a_random_walk():
    # After k steps without a measurement the variance is 0.618 + k, where it was 0.618.
    design = at.anifilt((1, [1, 0], [1, 1], [[0, 0], [0, 1]]), 1, 0)
    with pytest.warns(UserWarning, match=f"to about {np.sqrt(1 + 1000 / 0.618034):.0f} times"):
        design.run(np.full(1000, np.nan))


@pytest.mark.parametrize(("N", "varying"), [(None, False), (39, True)])
def test_the_kernel_equals_the_plain_recursion(N, varying):
    design = at.anifilt(random_plant(1, n=3, ny=2)[0], 2, 0.5, N, varying=varying)
    model, missing = gaps._gap_model(design, 1.0), np.random.default_rng(0).random((35, 2)) < 0.4
    results = []
    for recursion in (gaps.added_variances, run_kernel.added_variances):
        X, out = np.zeros((3, 3)), np.zeros(35)
        recursion(*model, 5, missing, X, out)
        results.append(np.append(X, out))
    assert results[0].any() and results[1] == pytest.approx(results[0], rel=1e-10)


def test_a_design_for_dropout_warns_of_a_record_that_marks_its_losses():
    design = at.anifilt(at.dropout((0.9, [1, 0], [1, 1], [[0, 0], [0, 1]]), 0.8, [1]), 1, 0)
    lost = np.random.default_rng(0).random(300) < 0.2
    design.run(np.where(lost, 0, 1.0))
    design.run(np.r_[np.nan, np.nan, np.ones(300)])
    y, stream = np.where(lost, np.nan, 1.0), design.stream()
    with pytest.warns(UserWarning, match=f"NaN at {lost.sum()} of 300.*unmarked zero.*link="):
        design.run(y)
    with pytest.warns(UserWarning, match="unmarked zero") as caught:
        feed(stream, y)
    assert len(caught) == 1
