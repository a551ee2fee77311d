"""The choice between a family's plain NumPy steps and its compiled kernels.

Compiling a kernel takes several seconds, and loading it in a later process about half a second,
which a small problem never repays. So each family runs its plain steps until they would have
cost `ALLOWANCE` in this process, and its kernels from then on. Costs are estimated and not timed,
so that a program takes the same path, and rounds in the same way, on every run.

The environment variable ``ANISOTROPY_KERNELS``, set to ``always`` or ``never``, overrides this.
"""

import os
from collections import defaultdict

ALLOWANCE = 1.0
"""The seconds that a family may spend in plain NumPy, a little more than loading kernels takes."""

_spent: defaultdict[str, float] = defaultdict(float)
_committed = False


def use_kernels(family: str, seconds: float) -> bool:
    """Whether to use the kernels of `family` for work that would take `seconds` without them.

    Ask once for as much of a call's work as is known, and import the kernels only after a yes.
    """
    forced = os.environ.get("ANISOTROPY_KERNELS")
    if forced in ("always", "never"):
        return forced == "always"
    _spent[family] += seconds
    return _committed or _spent[family] > ALLOWANCE


def commit_to_kernels() -> None:
    """Use the kernels from here on, so that rounding does not depend on what ran before."""
    global _committed
    _committed = True
