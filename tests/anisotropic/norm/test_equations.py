"""The kernels agree with the plain steps, on a horizon that is taken whole or in parts."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from control import ControlArgument

import anisotropy_toolbox as at
from anisotropy_toolbox.anisotropic.norm import equations
from anisotropy_toolbox.anisotropic.norm.finite import gram as finite
from tests.reference import gram, random_blocks, system_of

FIELDS = ("Q", "R", "gains", "means", "totals")


def test_the_plain_recursion_gives_the_determinant_of_the_dense_matrix():
    blocks, q = random_blocks(np.random.default_rng(0), 3, 2, 2, terms=2, steps=6), 1e-3
    Q = R = np.zeros((3, 3))
    total = 0.0
    for S in blocks[::-1]:
        Q, weights = equations.energy_step(S, Q)
        R, _, part = equations.riccati_step(S[0, :3], weights, R, q)
        total += part
    assert total == pytest.approx(-np.linalg.slogdet(np.eye(12) - q * gram(blocks, 3, 5))[1])


@pytest.mark.parametrize(
    ("n", "m", "terms", "steps", "radius"),
    [(0, 2, 1, 1, 0), (1, 1, 0, 1, 0.1), (7, 9, 2, 25, 1.1), (13, 4, 1, 3, 0.9), (8, 1, 0, 1, 0.9)],
)
def test_the_kernels_agree_with_the_plain_sweeps(monkeypatch, n, m, terms, steps, radius):
    blocks = random_blocks(np.random.default_rng(n), n, m, 2, terms, steps, radius)
    found, estimates = [], []
    for kernels, work in [("never", 1e12), ("never", 1), ("always", 1e12), ("always", 1)]:
        monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
        monkeypatch.setattr(finite, "_WORK_PER_CALL", work)
        operator = finite.FiniteGram(blocks, n, 24)
        q = 0.5 / (operator.mean * operator.size)
        response = operator.response(q)
        figures = [operator.mean, operator.entropy(q)]
        arrays = [operator.constant_input_energy(), *(getattr(response, key) for key in FIELDS)]
        found.append(np.concatenate([figures, *map(np.ravel, arrays)]))
        assert operator.entropy(1.01 / operator.mean) == np.inf
        assert np.allclose(found[-1], found[0], rtol=1e-9, atol=1e-11)
        estimates.append(operator._gross_energy())
    assert estimates[2:] == pytest.approx(estimates[:2])


@pytest.mark.parametrize("N", [None, 30])
def test_the_norm_is_the_same_with_and_without_the_kernels(monkeypatch, N):
    system, norms = system_of(random_blocks(np.random.default_rng(0), 5, 2, 2, terms=1), 5), []
    for kernels in ("never", "always"):
        monkeypatch.setenv("ANISOTROPY_KERNELS", kernels)
        norms.append(at.anorm(system, [0, 0.01, 1, 30, np.inf], N))
    assert norms[0] == pytest.approx(norms[1], rel=1e-8)


def test_the_first_small_norms_after_installation_do_not_import_numba(tmp_path):
    script = (
        "import sys, anisotropy_toolbox as at; plant = at.plants.tu154(0.99);"
        "at.anorm(plant, 100, 200); at.anorm(plant, 0.1); sys.exit('numba' in sys.modules)"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "ANISOTROPY_KERNELS": ""}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize(("n", "N"), [(300, 50_000), (80, 200_000)])
def test_an_interrupt_stops_a_long_horizon(n, N):
    system = system_of(random_blocks(np.random.default_rng(0), n, 1, 1, radius=1), n)
    at.anorm(system, 1, 2)
    previous = signal.signal(signal.SIGPROF, signal.default_int_handler)
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            at.anorm(system, 1, N)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    assert time.process_time() - start < 2


def test_a_worst_case_too_large_to_store_is_refused_before_the_search():
    system = system_of(random_blocks(np.random.default_rng(0), 300, 1, 1), 300)
    with pytest.raises(ControlArgument, match="worst case for N = 50000 .* memory"):
        at.worstcase(system, 1, 50_000)
