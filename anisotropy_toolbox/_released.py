"""The names that private modules had in the first release.

Pickles and the digests of a study's cache name the module of each class and function. Old pickles
load because the old modules can still be imported, and digests stay the same because they use the
old names. A class or function that can reach a pickle needs a row here when it changes its file.
"""

import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = f"{__package__}."

# Each key is a module of today, or "module:name" for one function or class of it.
_OLD_MODULE = {
    "anisotropic.filters.api": "synthesis.anifilt",
    "anisotropic.filters.error": "synthesis.error",
    "anisotropic.filters.interconnection": "synthesis.interconnection",
    "anisotropic.filters.result": "synthesis.design",
    "anisotropic.level.gaussian": "analysis.anisotropy",
    "anisotropic.level.measured": "analysis.estimation",
    "anisotropic.lmi.analysis": "analysis.lmi",
    "anisotropic.lmi.certificate": "analysis.lmi_certificate",
    "anisotropic.norm.api": "analysis.norm",
    "anisotropic.norm.bound": "analysis.bound",
    "anisotropic.norm.worst": "analysis.worst",
    "estimation.estimate": "systems.estimate",
    "files.designs.api": "files.designs",
    "files.logs.api": "files.logs",
    "files.mat.api": "files.systems",
    "kalman.api": "kalman.design",
    "kalman.bucy.continuous": "kalman.continuous",
    "kalman.bucy.flows": "kalman.flows",
    "kalman.bucy.intervals": "solvers.kalman_intervals",
    "kalman.result": "kalman.estimator",
    "minimax.api": "minimax.design",
    "minimax.stream": "minimax.running",
    "nonlinear.api": "nonlinear.estimators",
    "nonlinear.models.batching": "nonlinear.lanes",
    "nonlinear.models.derivatives": "nonlinear.derivatives",
    "nonlinear.models.functions": "nonlinear.functions",
    "nonlinear.models.plant": "nonlinear.plant",
}


def released_module(module: str, name: str) -> str:
    """The module that the function `name` of today's `module` was released in."""
    if not (module and module.startswith(_PACKAGE)):
        return module
    inner = module.removeprefix(_PACKAGE)
    return _PACKAGE + _OLD_MODULE.get(f"{inner}:{name}", _OLD_MODULE.get(inner, inner))


def released_name(module: str, name: str) -> Any:
    """What was released as `name` in `module`. This serves as that module's ``__getattr__``."""
    for successor in _successors(module) if not name.startswith("__") else ():
        if hasattr(successor, name):
            return getattr(successor, name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def _successors(module: str) -> Iterator[ModuleType]:
    for new, old in _OLD_MODULE.items():
        if _PACKAGE + old == module:
            yield import_module(_PACKAGE + new.partition(":")[0])


class _Importer:
    """Makes an old module or its package when one is asked for and no file provides it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        old_names = (f"{_PACKAGE}{old}." for old in _OLD_MODULE.values())
        if name.startswith(_PACKAGE) and any(old.startswith(f"{name}.") for old in old_names):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(released_name, module.__name__)


sys.meta_path.append(_Importer())
