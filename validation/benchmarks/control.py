"""`anisyn` against the full-order LMIs, against SLICOT, and against `anifilt` on a large plant."""

import math
from collections.abc import Iterator
from functools import partial

import control
import numpy as np
import picos

import anisotropy_toolbox as at
from anisotropy_toolbox.numerics.warmup import commit_to_kernels
from tests.anisotropic.controllers.references import slicot_hinf

from ..external import data_folder, sampled_plant
from .timing import Row, in_turns, seconds, speedup


def lmi_norm(P: control.StateSpace, ny: int, nu: int, a: float) -> float:
    """The least norm by the anisotropic bounded real lemma, linearised in Scherer's variables."""
    n, nw, nz = P.nstates, P.ninputs - nu, P.noutputs - ny
    A, B1, B2, C1, C2, D11, D12, D21 = map(
        picos.Constant,
        (
            P.A,
            *np.hsplit(P.B, [nw]),
            *np.vsplit(P.C, [nz]),
            *np.hsplit(P.D[:nz], [nw]),
            P.D[nz:, :nw],
        ),
    )
    X, Y, Psi = (picos.SymmetricVariable(*pair) for pair in (("X", n), ("Y", n), ("Psi", nw)))
    shapes = {"Ak": (n, n), "Bk": (n, ny), "Ck": (nu, n), "Dk": (nu, ny), "eta": 1, "root": 1}
    Ak, Bk, Ck, Dk, eta, root = (picos.RealVariable(*pair) for pair in shapes.items())
    Pi = picos.block([[Y, "I"], ["I", X]])
    Acl = picos.block([[A * Y + B2 * Ck, A + B2 * Dk * C2], [Ak, X * A + Bk * C2]])
    Bcl = (B1 + B2 * Dk * D21) // (X * B1 + Bk * D21)
    Ccl, Dcl = (C1 * Y + D12 * Ck) & (C1 + D12 * Dk * C2), D11 + D12 * Dk * D21
    supply, unit = eta * picos.I(nw), picos.I(nz)
    rows = [
        [Pi, 0, Acl.T, Ccl.T],
        [0, supply, Bcl.T, Dcl.T],
        [Acl, Bcl, Pi, 0],
        [Ccl, Dcl, 0, unit],
    ]
    program = picos.Problem()
    program += picos.block(rows) >> 0
    program += picos.block([[supply - Psi, Bcl.T, Dcl.T], [Bcl, Pi, 0], [Dcl, 0, unit]]) >> 0
    program += picos.DetRootN(Psi) >= root
    program.minimize = eta - math.exp(-2 * a / nw) * root
    tolerances = {"rel_prim_fsb_tol": 1e-6, "rel_dual_fsb_tol": 1e-6, "rel_ipm_opt_tol": 1e-4}
    program.solve(solver="cvxopt", primals=None, **tolerances)
    return math.sqrt(program.value)


def run() -> Iterator[Row]:
    commit_to_kernels()
    P = at.plants.tu154(openloop=True)
    design, by_lmi = partial(at.anisyn, P, 2, 2, 0.7), partial(lmi_norm, P, 2, 2, 0.7)
    assert abs(by_lmi() / design().gamma - 1) < 0.01
    yield speedup("anisyn, Tu-154, against the full-order LMIs", *in_turns(design, by_lmi, 2), 10)

    design, bisection = partial(at.anisyn, P, 2, 2, np.inf), partial(slicot_hinf, P, 2, 2, 100)
    assert abs(bisection() / design().gamma - 1) < 1e-5
    ours, theirs = in_turns(design, bisection, 10, 5)
    detail = f"{ours:.3g} s against {theirs:.3g} s"
    name = "anisyn, Tu-154, a = inf, against a bisection on SB10DD"
    yield Row(name, ours / theirs, "times as long", at_most=2, detail=detail)

    static = seconds(partial(at.anisyn, P, 2, 2, 0.7, order=0), 1)
    yield Row("anisyn, Tu-154, static gain", static, "s", at_most=3)

    if folder := data_folder():
        large = large_plant(sampled_plant(folder, "iss_small", 0.1))
        filtering = large[[0, 1, 2, 6, 7, 8], :6]
        theirs = seconds(partial(at.anifilt, filtering, 3, 0.1), 2, warm=False)
        ours = seconds(partial(at.anisyn, large, 3, 3, 0.1), 2, warm=False)
        detail = f"{ours:.3g} s against {theirs:.3g} s"
        name = "anisyn, 270 states, against anifilt"
        yield Row(name, ours / theirs, "times as long", at_most=3, detail=detail)


def large_plant(iss: control.StateSpace) -> control.StateSpace:
    """The space station, with forces as both disturbances and controls, and noisy sensors."""
    D = np.zeros((9, 9))
    D[3:6, 6:] = D[6:, 3:6] = 1e-3 * np.eye(3)
    B, C = np.hstack([iss.B, 0 * iss.B, iss.B]), np.vstack([iss.C, 0 * iss.C, iss.C])
    return control.ss(iss.A, B, C, D, iss.dt)
