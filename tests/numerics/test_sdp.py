import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from control import ControlArgument

from anisotropy_toolbox import SolverError
from anisotropy_toolbox.numerics import sdp

M = np.array([[2.0, 1.0], [1.0, 3.0]])


def largest_eigenvalue():
    program = sdp.Program()
    program.objective = program.matrix()
    program.require([[program.objective * np.eye(2) - M]])
    return program


@pytest.fixture
def unlicensed_mosek():
    mosek = pytest.importorskip("mosek")
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        return
    pytest.skip("MOSEK is licensed here")


def test_the_least_multiple_of_the_identity_above_a_matrix_is_its_largest_eigenvalue():
    outcome = largest_eigenvalue().solve("cvxopt", 1e-8)
    assert outcome.converged
    assert outcome.objective == pytest.approx((5 + 5**0.5) / 2, rel=1e-7)


def test_a_block_matrix_mirrors_its_lower_triangle_and_drops_empty_blocks():
    row, empty = np.array([[4.0, 5.0]]), np.zeros((0, 0))
    X = sdp.block([[M], [None, empty], [row, None, np.eye(1)]])
    np.testing.assert_array_equal(sdp.value(X), [[2, 1, 4], [1, 3, 5], [4, 5, 1]])


@pytest.mark.usefixtures("unlicensed_mosek")
def test_an_unlicensed_mosek_is_passed_over_in_silence(capfd):
    sdp._mosek_obstacle.cache_clear()
    assert sdp.choose(None) == "cvxopt"
    assert capfd.readouterr() == ("", "")


@pytest.mark.usefixtures("unlicensed_mosek")
def test_asking_for_an_unlicensed_mosek_names_the_licence():
    with pytest.raises(SolverError, match="solver='mosek' has no usable licence.*CVXOPT"):
        sdp.choose("mosek")


@pytest.mark.usefixtures("unlicensed_mosek")
def test_an_error_of_mosek_in_a_solve_becomes_a_solver_error():
    with pytest.raises(SolverError, match="mosek stopped.*licen"):
        largest_eigenvalue().solve("mosek", 1e-8)


def test_a_missing_solver_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(SolverError, match="pip install qics"):
        sdp.choose("qics")


@pytest.mark.parametrize("solver", ["sedumi", 3])
def test_an_unknown_solver_is_refused_with_the_choices(solver):
    with pytest.raises(ControlArgument, match="solver must be None or one of 'mosek', 'cvxopt'"):
        sdp.choose(solver)


def test_a_solve_stops_at_the_iteration_limit(monkeypatch):
    monkeypatch.setattr(sdp, "ITERATION_LIMIT", 1)
    assert not largest_eigenvalue().solve("cvxopt", 1e-8).converged


def test_an_infeasible_program_raises_a_solver_error():
    program = largest_eigenvalue()
    program.require([[-program.objective]])
    with pytest.raises(SolverError, match="cvxopt stopped"):
        program.solve("cvxopt", 1e-8)


def test_a_file_gets_exactly_the_given_name_and_comments(tmp_path):
    largest_eigenvalue().write(tmp_path / "problem.txt", ["first", "second"])
    assert [path.name for path in tmp_path.iterdir()] == ["problem.txt"]
    assert (tmp_path / "problem.txt").read_text().startswith("* first\n* second\n1 ")


def test_picos_is_not_imported_before_it_is_used():
    code = "import sys, anisotropy_toolbox.anisotropic.lmi.synthesis; print('picos' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "False"


def test_a_mosek_that_is_licensed_for_linear_programs_alone_is_passed_over(monkeypatch):
    mosek = pytest.importorskip("mosek")

    def refuse(*_, **__):
        raise RuntimeError("the licence does not cover semidefinite programs")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda *_: None)
    monkeypatch.setattr(mosek.Task, "optimize", refuse)
    assert "does not cover semidefinite" in sdp._mosek_obstacle.__wrapped__()


def test_mosek_gets_the_feasibility_tolerance_that_was_asked_for(monkeypatch):
    mosek, seen = pytest.importorskip("mosek"), []

    def record(task, *_):
        names = mosek.dparam.intpnt_co_tol_pfeas, mosek.dparam.intpnt_co_tol_dfeas
        seen.extend(map(task.getdouparam, names))
        raise RuntimeError("stopped by the test")

    monkeypatch.setattr(mosek.Task, "optimize", record)
    with pytest.raises(SolverError, match="stopped by the test"):
        largest_eigenvalue().solve("mosek", 1e-5)
    assert seen == [1e-5, 1e-5]
