"""The choice between a family's plain NumPy steps and its compiled kernels.

Compiling a family's kernels takes several seconds, which a small problem never repays. So after
installation a family runs its plain steps until they would have cost `ALLOWANCE` in one process.
It then turns to its kernels, and leaves a note beside numba's cache so that later processes start
with them. Costs are estimated and not timed, so the load on the machine does not affect rounding.

The environment variable ``ANISOTROPY_KERNELS``, set to ``always`` or ``never``, overrides this.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

ALLOWANCE = 1.0
"""The seconds that a family may spend in plain NumPy in one process."""

_spent: dict[str, float] = {}
_committed = False


def use_kernels(family: str, seconds: float) -> bool:
    """Whether to use the kernels of `family` for work that would take `seconds` without them.

    Ask once for as much of a call's work as is known, and import the kernels only after a yes.
    """
    forced = os.environ.get("ANISOTROPY_KERNELS")
    if forced == "never":
        return False
    if _spent.get(family, 0) <= ALLOWANCE:
        is_compiled = family not in _spent and os.path.exists(_note(family))
        _spent[family] = _spent.get(family, 0) + seconds
        if is_compiled or _committed or forced == "always" or _spent[family] > ALLOWANCE:
            _spent[family] = float("inf")
            with suppress(OSError):
                _note(family).parent.mkdir(parents=True, exist_ok=True)
                _note(family).touch()
    return _spent[family] > ALLOWANCE


def commit_to_kernels() -> None:
    """Use the kernels from here on, so that rounding does not depend on what ran before."""
    global _committed
    _committed = True


def _note(family: str) -> Path:
    """It ends as numba's index files do, so that whatever clears those clears it too."""
    folder = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__")
    installed = 0.0
    with suppress(OSError):
        installed = os.path.getmtime(__file__)
    return Path(folder, f"{family}.{installed:.0f}.{sys.implementation.cache_tag}.nbi")
