"""What holds for every public function: its errors, its arguments, and its results."""

import copy
import pickle
import warnings

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anisotropy_toolbox as at
from anisotropy_toolbox.systems.model import split
from tests.reference import random_blocks, system_of

DOCUMENTED = (control.ControlArgument, control.ControlDimension, at.InfeasibleError, at.SolverError)

A, B = np.asfortranarray([[0.5, 0.2], [-0.1, 0.3]]), np.array([[1.0, 0], [0.5, 0]])
C, D = np.array([[1.0, 1], [1, 0]]), np.array([[0.0, 0], [0, 1]])
PLANT = (A, B, C, D, 0.1)
FLOW = (A - np.eye(2), B[:, :1], C[1:], np.zeros((1, 1)), 0)
TIME, RECORD = np.linspace(0, 0.4, 5), np.array([0.1, 0.3, np.nan, 0.2, 0.1])
NOISE = np.random.default_rng(0).standard_normal((2, 300))
ONE = np.ones((1, 1))
NONLINEAR = {"sys": FLOW, "QN": np.eye(2), "RN": ONE, "x0": np.zeros(2), "P0": np.eye(2)}
NONLINEAR |= {"G": None, "unknown": [0], "SN": ONE, "v0": None}
MINIMAX = {"sys": FLOW, "QN": ONE, "d": np.ones(1), "L": np.eye(2), "r": 0.1, "T": None, "P0": None}

CALLS = {
    "ltvss": {"A": np.dstack([A, A]), "B": B, "C": C, "D": D, "dt": 0.1},
    "dropout": {"sys": PLANT, "p": np.array([0.9]), "outputs": [1], "independent": True},
    "multnoise": {"sys": PLANT},
    "simulate": {"sys": PLANT, "w": NOISE[:, :5], "rng": 0, "x0": np.ones(2)},
    "anorm": {"sys": PLANT, "a": np.array([0, 1.0]), "N": 5, "progress": False},
    "worstcase": {"sys": PLANT, "a": 0.1, "N": None},
    "anibound": {"sys": PLANT, "a": 0.1, "gamma": 9, "N": 3, "method": "riccati", "solver": None},
    "isisometric": {"sys": PLANT, "N": None, "tol": 1e-7},
    "anisotropy": {"cov": np.diag([1.0, 2]), "mean": np.ones(2)},
    "meananisotropy": {"sys": PLANT},
    "estanisotropy": {"w": NOISE},
    "anifilt": {"plant": PLANT, "nmeas": 1, "a": 0.1, "N": None, "form": "current"}
    | {"varying": None, "gamma": None, "known": [], "method": "auto", "maxiter": 3},
    "errorsys": {"plant": PLANT, "nmeas": 1, "filt": ONE / 2, "known": []},
    "compare": {"plant": PLANT, "nmeas": 1, "a": 0.1},
    "kalmem": {"sys": (A, B, C[1:], D[:1], 0.1), "QN": np.eye(2), "RN": ONE, "NN": np.zeros((2, 1))}
    | {"memory": {0.1: C[:1]}, "delays": {0.2: C[:1]}, "anomalous": [], "x0": np.ones(2)}
    | {"P0": np.eye(2), "sampled": None},
    "minimaxfilt": MINIMAX | {"varying": False, "noise": "bias"},
    "minimaxrisk": MINIMAX | {"K": np.array([[0.1], [0]]), "noise": "any"},
    "relative": {"sys1": FLOW, "sys2": FLOW},
    "nlfilt": NONLINEAR | {"t": TIME, "y": RECORD, "u": None, "method": "optimal"},
    "nlsmooth": NONLINEAR | {"t": TIME, "y": RECORD, "u": None},
}

JUNK = [
    *(None, "text", b"\x00", object(), {}, {"A": 1}, {1, 2}, (), [], [[]], [[1, 2], [3]], [None]),
    *(-1, 0, 2.5, True, np.nan, np.inf, -np.inf, 1j, 1e300, 10**400, 5e-324),
    *(np.ones((7, 3)), np.ones((2, 2, 2, 2)), np.full((2, 2), np.nan), np.zeros((0, 0))),
    *((1, 2, 3), ("a", "b", "c", "d"), (0.5, 1, 1, 0, -3), (1e200, 1e200, 1e200, 0, 1)),
    *(control.frd([1, 2], [1, 2]), control.tf([1, 0, 0], [1, 1]), lambda: 0, lambda t: "text"),
]


def same(first, second):
    if isinstance(first, dict):
        return first.keys() == second.keys() and same(list(first.values()), list(second.values()))
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return first == second


@pytest.mark.parametrize("name", CALLS)
def test_arguments_are_unchanged_and_results_pickle(name):
    arguments = copy.deepcopy(CALLS[name])
    result = getattr(at, name)(**arguments)
    assert same(arguments, CALLS[name])
    if not isinstance(result, control.StateSpace | control.TimeResponseData):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("name", CALLS)
def test_a_malformed_argument_raises_only_documented_errors(name):
    leaks = []
    for argument in CALLS[name]:
        for junk in JUNK:
            try:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    getattr(at, name)(**{**CALLS[name], argument: junk})
            except DOCUMENTED:
                pass
            except Exception as error:
                leaks.append(f"{argument}={junk!r:.40}: {error!r:.100}")
    assert not leaks, "\n".join(leaks)


def random_case(seed, terms):
    """Blocks, and the same system after a change of state and a scaling of the output by 1e3."""
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, 3, 2, 2, terms, radius=0.5, noise=0.05)
    T = np.linalg.qr(rng.normal(size=(3, 3)))[0] * 10 ** rng.uniform(-1, 1, 3)
    moved = blocks.copy()
    moved[..., :3, :] = np.linalg.solve(T, moved[..., :3, :])
    moved[..., :3] = moved[..., :3] @ T
    moved[..., 3:, :] *= 1e3
    return blocks, moved, T


@given(seed=st.integers(0, 10**6), terms=st.integers(0, 1), N=st.sampled_from([None, 0, 8]))
def test_the_norm_rises_with_a_and_ignores_the_state_basis(seed, terms, N):
    blocks, moved, _ = random_case(seed, terms)
    levels = [0, 1e-3, 0.1, 1, 10, np.inf]
    norms = at.anorm(system_of(blocks, 3), levels, N)
    assert (np.diff(norms) >= -1e-8 * norms[0]).all()
    assert at.anorm(system_of(moved, 3), levels, N) == pytest.approx(1e3 * norms, rel=1e-7)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), N=st.sampled_from([None, 8]))
def test_the_best_norm_rises_with_a_and_ignores_the_state_basis(seed, N):
    norms, moved = (
        [at.anifilt(system_of(case, 3), 1, a, N, varying=bool(N)).gamma for a in (0, 0.1, 2)]
        for case in random_case(seed, 0)[:2]
    )
    assert norms == sorted(norms)
    assert moved == pytest.approx(1e3 * np.array(norms), rel=1e-6)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_the_kalman_filter_ignores_the_state_basis_and_is_the_design_for_level_zero(seed):
    blocks, moved, T = random_case(seed, 0)
    first, second = (
        at.kalmem((*split(case[0, 0], 3), True), np.eye(2), size * np.eye(2))
        for case, size in ((blocks, 1), (moved, 1e6))
    )
    assert T @ second.P @ T.T == pytest.approx(first.P, rel=1e-7, abs=1e-10)
    A, B, C, D = split(blocks[0, 0], 3)
    outputs = np.vstack([np.eye(3), C]), np.block([[np.zeros((3, 4))], [D, np.eye(2)]])
    design = at.anifilt((A, np.pad(B, ((0, 0), (0, 2))), *outputs), 2, 0)
    assert np.allclose(design.info.H, first.L) and np.allclose(design.info.G, first.M)
