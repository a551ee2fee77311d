import pickle

import numpy as np
import pytest
from control import ControlArgument
from hypothesis import given, settings
from hypothesis import strategies as st

from anisotropy_toolbox import InfeasibleError, SolverError
from anisotropy_toolbox.anisotropic.lmi.analysis import lmi_norm
from anisotropy_toolbox.anisotropic.lmi.certificate import certify
from anisotropy_toolbox.numerics import sdp
from tests.reference import dense_norm, frequency_norm, gram, random_blocks

NOISY_INPUT = np.array([[[[0.5, 1], [1, 0]], [[0, 1], [0, 0]]]])


def lag(pole):
    return np.array([[[[pole, 1.0], [1.0, 0.0]]]])


def true_norm(blocks, n, a, N):
    return dense_norm(np.linalg.eigvalsh(gram(blocks, n, N)), a)


def certified(blocks, n, a, N, certificate):
    """The bound that a certificate proves, by the check in docs/reference/lmi.md."""
    P, Q, eta = (certificate[name] for name in ("P", "Q", "eta"))
    values = []
    for k in range(1 if N is None else N + 1):
        S = blocks[k % len(blocks)]
        Pk, Qk, Pn, Qn = (X if N is None else X[..., j] for j in (k, k + 1) for X in (P, Q))
        direct = sum(T[n:].T @ T[n:] for T in S) + sum(T[:n].T @ Qn @ T[:n] for T in S[1:])
        G = direct + S[0, :n].T @ Pn @ S[0, :n]
        values += list(np.linalg.eigvalsh(G[n:, n:]))
        assert max(values) < eta
        if N is None or k > 0:
            np.linalg.cholesky(Qk - (direct + S[0, :n].T @ Qn @ S[0, :n])[:n, :n])
            V = eta * np.eye(len(G) - n) - G[n:, n:] if a else None
            coupling = G[:n, n:] @ np.linalg.solve(V, G[n:, :n]) if a else 0
            np.linalg.cholesky(Pk - G[:n, :n] - coupling)
    values = np.array(values)
    if a == 0:
        return np.sqrt(values.mean())
    return np.sqrt(-eta * np.expm1((np.log1p(-values / eta).sum() - 2 * a) / len(values)))


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    n=st.integers(0, 3),
    m=st.integers(1, 3),
    N=st.integers(0, 4),
    a=st.sampled_from([0, 1e-12, 1e-4, 0.5, 20, 1e6, np.inf]),
)
def test_two_matrices_give_the_norm_and_one_no_less(seed, n, m, N, a):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, n, m, 2, terms=2, steps=N + 1, radius=1.2)
    norm = true_norm(blocks, n, a, N)
    assert norm <= lmi_norm(blocks, n, a, N).gamma <= norm * (1 + 2e-5)
    assert norm <= lmi_norm(blocks, n, a, N, single=True).gamma


@pytest.mark.parametrize("a", [0, 0.01, 1, np.inf])
def test_the_infinite_horizon_agrees_with_a_frequency_grid(a):
    blocks = random_blocks(np.random.default_rng(1), 4, 2, 3)
    S = blocks[0, 0]
    norm = frequency_norm(S[:4, :4], S[:4, 4:], S[4:, :4], S[4:, 4:], a)
    assert lmi_norm(blocks, 4, a, None).gamma == pytest.approx(norm, rel=1e-5)


def test_noise_in_b_separates_the_exact_the_single_and_the_printed_inequalities():
    # The noise adds the variance 4/3 at every frequency to |1 / (z - 0.5)|^2.
    angles = (np.arange(2000) + 0.5) * np.pi / 2000
    norm = dense_norm(1 / (1.25 - np.cos(angles)) + 4 / 3, 0.5, np.full(2000, 1 / 2000))
    assert norm == pytest.approx(2.139, abs=5e-4)
    assert lmi_norm(NOISY_INPUT, 1, 0.5, None).gamma == pytest.approx(norm, rel=1e-6)
    single = lmi_norm(NOISY_INPUT, 1, 0.5, None, single=True)
    assert single.gamma == pytest.approx(2.2469, abs=5e-5)

    # As printed, the eta block has P B0^2 where it needs P (B0^2 + B1^2).
    P = np.linspace(1.34, 6, 100_000)
    eta = np.maximum(P + (0.5 * P) ** 2 / (0.75 * P - 1), 2 * P)
    printed = np.sqrt(eta - np.exp(-1) * (eta - 2 * P)).min()
    assert printed == pytest.approx(1.9808, abs=1e-4)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("N", [None, 3])
@pytest.mark.parametrize("a", [0, 0.7, np.inf])
def test_the_certificate_proves_the_bound_in_the_units_of_the_system(a, N, single):
    units = np.array([1e-3, 1e3])
    blocks = random_blocks(np.random.default_rng(2), 2, 2, 1, terms=2, radius=0.6)
    blocks *= np.r_[units, 1e4][:, None] / np.r_[units, 1, 1]
    bound = pickle.loads(pickle.dumps(lmi_norm(blocks, 2, a, N, single=single)))
    assert bound.certificate["P"].shape == ((2, 2) if N is None else (2, 2, N + 2))
    assert bound.q == 1 / bound.certificate["eta"]
    assert bound.gamma * (1 - 1e-8) <= certified(blocks, 2, a, N, bound.certificate) <= bound.gamma


@pytest.mark.parametrize("shrinkage", [1 - 1e-6, 0.9, 0])
def test_a_matrix_that_violates_the_inequality_is_mended_and_not_believed(shrinkage):
    P = np.full((1, 1, 1), 2.0 * shrinkage)  # 2 is exact for the H-infinity norm, which is 2
    assert certify(lag(0.5), P, None, np.inf).gamma >= 2


def test_no_matrix_certifies_an_unstable_system():
    blocks = np.array([[[[0.5, 1], [1, 0]], [[2, 0], [0, 0]]]])
    with pytest.raises(SolverError, match="do not satisfy"):
        certify(blocks, np.full((1, 1, 1), -1.0), None, 1.0)


def test_a_pole_next_to_the_circle_keeps_the_accuracy():
    assert lmi_norm(lag(0.999995), 1, np.inf, None).gamma == pytest.approx(2e5, rel=1e-6)


def test_an_unstable_system_has_a_norm_on_a_finite_horizon():
    norm = true_norm(lag(2), 1, 1, 30)
    assert lmi_norm(lag(2), 1, 1, 30).gamma == pytest.approx(norm, rel=1e-6)


def test_a_system_without_output_has_norm_zero():
    assert lmi_norm(lag(0.5) * [[1], [0]], 1, 1, 5).gamma == 0


def test_qics_finds_the_same_norm():
    pytest.importorskip("qics")
    bound = lmi_norm(lag(0.5), 1, 0, None, solver="qics")
    assert (bound.gamma, bound.solver) == (pytest.approx((4 / 3) ** 0.5, rel=1e-5), "qics")


@pytest.mark.parametrize(
    ("blocks", "n", "N", "error", "message"),
    [
        (lag(2), 1, None, InfeasibleError, "pole of modulus 2"),
        (lag(0.5), 1, 10**9, ControlArgument, "up to N = 200"),
        (np.zeros((1, 1, 101, 101)), 100, None, ControlArgument, "at most 60 states"),
        (np.zeros((1, 1, 13, 13)), 12, 200, ControlArgument, "times the limit"),
        (lag(1e5), 1, 100, SolverError, "overflows"),
        (lag(0.5) * [[1], [1e200]], 1, None, SolverError, "Rescale the outputs"),
    ],
)
def test_what_is_out_of_reach_is_refused_with_the_cause(blocks, n, N, error, message):
    with pytest.raises(error, match=message):
        lmi_norm(blocks, n, 1, N)


@pytest.mark.parametrize("failures", [1, 2, 3])
def test_a_solver_that_breaks_down_is_retried_with_other_settings(monkeypatch, failures):
    solve, tolerances = sdp.Program.solve, []

    def fragile(program, solver, tolerance):
        tolerances.append(tolerance)
        if len(tolerances) <= failures:
            raise SolverError("cvxopt stopped: singular KKT matrix")
        return solve(program, solver, tolerance)

    monkeypatch.setattr(sdp.Program, "solve", fragile)
    assert 2 <= lmi_norm(lag(0.5), 1, np.inf, None).gamma <= 2 * (1 + 1e-4)
    assert len(set(tolerances)) > failures


def test_a_solver_that_never_converges_gives_no_number(monkeypatch):
    monkeypatch.setattr(sdp, "ITERATION_LIMIT", 2)
    with pytest.raises(SolverError, match="could not be solved accurately.*riccati"):
        lmi_norm(lag(0.5), 1, 1, None, solver="cvxopt")
