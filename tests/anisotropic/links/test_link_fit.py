import numpy as np
import pandas
import pytest
from control import ControlArgument, ControlDimension

import anisotropy_toolbox as at
from tests.anisotropic.links.references import random_plant


def record(lost):
    return np.where(lost, np.nan, 2.5)


def markov(rng, p, burst, count):
    """Alternating geometric runs of arrivals and losses."""
    runs = rng.geometric([(1 - p) / (p * burst), 1 / burst], (count, 2)).ravel()
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs)[:count]


def test_rows_that_are_lost_together_share_a_link():
    first, second = [0, 1, 1, 0, 0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    y = record([first, second, first, [0] * 10])
    assert at.Link.fit(y) == [at.Link(0.7, 1.5, [0, 2]), at.Link(0.9, 1, [1])]
    assert at.Link.fit(y, outputs=[0, 1]) == at.Link(0.6, 4 / 3, [0, 1])
    assert at.Link.fit(y[[0, 2]]) == at.Link.fit(1 - np.array(first)) == at.Link(0.7, 1.5)
    assert at.Link.fit(y[3]) == at.Link(1)


@pytest.mark.parametrize(("p", "burst"), [(0.5, 1.1), (0.1, 10), (0.99, 1.01), (0.8, 20)])
@pytest.mark.parametrize("count", [200, 3000])
def test_random_losses_are_not_taken_for_periodic(p, burst, count):
    rng = np.random.default_rng(0)
    fits = [at.Link.fit(record(markov(rng, p, burst, count))) for _ in range(40)]
    assert np.mean([fit.p for fit in fits]) == pytest.approx(p, abs=0.06)


def test_periodic_gaps_point_to_anikalman():
    rng, k = np.random.default_rng(0), np.arange(1000)
    jittered = ~np.isin(k, np.cumsum(rng.integers(9, 12, 100)))
    thinned = (k % 10 > 0) | (rng.random(1000) < 0.2)
    for lost in (k % 2 > 0, k % 10 > 0, k % 7 == 0, np.isin(k % 9, (1, 4, 5)), jittered, thinned):
        with pytest.raises(ControlArgument, match="periodic.*anikalman without a link"):
            at.Link.fit(record(lost))


def test_links_that_fail_together_bring_a_warning():
    rng = np.random.default_rng(0)
    lost = markov(rng, 0.8, 2, 2000)
    with pytest.warns(UserWarning, match="tend to be lost together"):
        at.Link.fit(record([lost, lost | (rng.random(2000) < 0.02)]))


def test_an_outage_that_the_fitted_link_rules_out_brings_a_warning():
    lost = markov(np.random.default_rng(0), 0.8, 2, 2000)
    lost[999:1041] = [False, *[True] * 40, False]
    with pytest.warns(UserWarning, match="outage of 40 samples"):
        at.Link.fit(record(lost))


def test_three_radio_links_have_the_statistics_that_a_count_gives(external_data):
    arrived = np.loadtxt(external_data / "records" / "arrivals.csv", delimiter=",", skiprows=1).T
    with pytest.warns(UserWarning, match="outage of"):
        links = at.Link.fit(record(arrived == 0))
    for link, row in zip(links, arrived, strict=True):
        runs = "".join("x "[int(flag)] for flag in row).split()
        assert (link.p, link.burst) == pytest.approx((row.mean(), np.mean(list(map(len, runs)))))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: at.Link(0), "p, the share"),
        (lambda: at.Link(80), "p must be"),
        (lambda: at.Link(0.9, 0.5), "burst must be"),
        (lambda: at.Link(0.2, 3), r"burst must be at least \(1 - p\) / p = 4"),
        (lambda: at.Link(0.9, outputs=[]), "outputs must list"),
        (lambda: at.Link.fit([np.nan] * 5), "no sample arrives"),
        (lambda: at.Link.fit(np.ones((50, 2))), "Transpose"),
        (lambda: design(0.9), "link must be a Link"),
        (lambda: design([at.Link(0.9), at.Link(0.8, outputs=1)]), r"link\[1\] overlap"),
        (lambda: design(at.Link(0.9, outputs=[2])), "link.outputs"),
        (lambda: design([at.Link(0.9)] * 5), "at most 4 links"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ControlArgument, ControlDimension), match=message):
        call()


def design(link):
    return at.anifilt(random_plant(np.random.default_rng(0), 2, 2, 0.9), 2, 0, link=link)


def test_a_table_has_a_column_for_each_measurement():
    y = np.where(np.random.default_rng(0).random((2, 500)) < 0.8, 1.5, np.nan)
    assert at.Link.fit(pandas.DataFrame(y.T)) == at.Link.fit(y)
