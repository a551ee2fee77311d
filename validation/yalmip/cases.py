"""The problems that both sides solve, in the form in which results.json stores them."""

import json
import math
from pathlib import Path

import numpy as np

import anisotropy_toolbox as at

RESULTS = Path(__file__).with_name("results.json")
TOLERANCE = 1e-4


def stored() -> dict:
    return json.loads(RESULTS.read_text())


def problems() -> tuple[dict, list[dict]]:
    """The plants by name, and the cases. Each matrix is a list: the mean, then the noises."""
    plants, cases = {}, []

    def add(plant: str, task: str, variant: str, a: float, N: int | None) -> None:
        a = a if a < math.inf else "inf"  # JSON has no infinity
        cases.append({"plant": plant, "task": task, "variant": variant, "a": a, "N": N})

    for p in (0.99, 0.97, 0.95):
        plants[f"tu154-{p}"] = _tu154(p)
        for a in (0, 100, math.inf):
            add(f"tu154-{p}", "synthesis", "delayed", a, 200)
    rng = np.random.default_rng(2021)
    for index in range(10):
        name, a = f"random-{index}", (0.02, 0.1, 0.3, 0.6, 1.0)[index % 5]
        plants[name] = _random(rng, n=2 + index % 4, terms=index % 3)
        for form in ("current", "delayed", "static"):
            add(name, "synthesis", form, a, None)
        for method in ("lmi", "sufficient"):
            add(name, "analysis", method, a, None)
            add(name, "analysis", method, round(4 * a, 2), 3)
    return plants, cases


def _tu154(p: float) -> dict:
    """The dropout is written out here, so that `at.dropout` is under test too."""
    A, B, C, D = at.plants.tu154().matrices()
    measured = np.arange(6)[:, None] >= 4
    mean, spread = np.where(measured, p * C, C), np.where(measured, math.sqrt(p * (1 - p)) * C, 0)
    terms = {"A": [A, 0 * A], "B": [B, 0 * B], "C": [mean, spread], "D": [D, 0 * D]}
    return {"p": p, "nmeas": 2} | {key: np.add(part, 0).tolist() for key, part in terms.items()}


def _random(rng: np.random.Generator, n: int, terms: int) -> dict:
    """A mean-square stable plant, each of whose noises enters all four matrices."""
    nmeas, nz = map(int, rng.integers(1, 3, 2))
    m = nmeas + int(rng.integers(1, 3))
    shapes = {"A": (n, n), "B": (n, m), "C": (nz + nmeas, n), "D": (nz + nmeas, m)}
    sizes = np.array([1] + [0.25] * terms)[:, None, None]
    parts = {key: sizes * rng.standard_normal((1 + terms, *shape)) for key, shape in shapes.items()}
    growth = np.abs(np.linalg.eigvals(sum(np.kron(A, A) for A in parts["A"]))).max()
    parts["A"] *= rng.uniform(0.5, 0.9) / math.sqrt(growth)
    return {"nmeas": nmeas} | {key: part.round(3).tolist() for key, part in parts.items()}


def label(case: dict) -> str:
    return "{plant} {task} {variant} a={a} N={N}".format(**case)


def our_bound(case: dict, plant: dict) -> float:
    """The least gamma that the toolbox's LMIs certify, through its public functions."""
    if "p" in plant:
        sys = at.plants.tu154(plant["p"])
    else:
        mean, *noises = zip(*(np.array(plant[key]) for key in "ABCD"), strict=True)
        sys = at.multnoise(mean, *(dict(zip("ABCD", term, strict=True)) for term in noises))
    a, N, variant = float(case["a"]), case["N"], case["variant"]
    if case["task"] == "synthesis":
        return at.anifilt(sys, plant["nmeas"], a, N, form=variant, method="lmi").info.bound
    return at.anibound(sys, a, 2 * at.anorm(sys, a, N), N, method=variant).bound
