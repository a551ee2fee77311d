"""Write a filter or a controller as a C header."""

import re
from typing import Any

import numpy as np
from control import LTI, ControlArgument, ControlDimension

from ...estimation.fixed import FixedGain
from ...estimation.protocol import Design
from ...systems import checks
from ...systems.convert import as_model
from ...systems.varying import VaryingSystem
from ..paths import as_path, atomic
from .code import definitions
from .comment import comment
from .rounding import in_single_precision


def exportc(path: Any, design: Any, *, name: str | None = None, dtype: str = "double") -> None:
    """Write a filter or a controller as one C99 header, with no allocation and no dependency.

    For the name ``f`` the header defines::

        f_state
        void f_init(f_state *s);
        void f_step(f_state *s, const double *u, const double *y, double *out);

    Call ``f_step`` once a sample with the known inputs ``u`` (NULL if there are none) and the
    measurements ``y``. A NaN in ``y`` marks a lost measurement, as in the design's ``stream``.
    The header's comment lists the signals, the sample time and the guarantee. It also compiles
    as C++. If the export fails, an older file at `path` stays whole.

    Parameters
    ----------
    path : str or path
    design : design or system
        The result of `anifilt` or `anisyn`, of `kalmem` or `anikalman` for its steady filter, or
        of `minimaxfilt` in discrete time. A discrete system takes all its inputs in ``y``.
    name : str, optional
        The start of every identifier; by default the file's stem.
    dtype : {"double", "float"}, optional
        With "float" the guarantee is computed again from the rounded coefficients, and a warning
        says if it is more than 0.1 % worse.

    Raises
    ------
    ControlArgument
        If the design has no fixed-gain step in discrete time. The message gives the reason.
    InfeasibleError
        If rounding to "float" leaves no finite guarantee.

    See Also
    --------
    savedesign

    Examples
    --------
    >>> import pathlib, tempfile, anisotropy_toolbox as at
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lag.h")
    ...     at.exportc(path, (0.9, 0.1, 1, 0, 0.01))
    ...     print(*(line for line in path.read_text().splitlines() if "void lag_init" in line))
    static inline void lag_init(lag_state *s)
    """
    file, dtype = as_path(path), checks.choice(dtype, "dtype", ("double", "float"))
    name, step, note = _identifier(name, file.stem), _step_of(design), ""
    if dtype == "float":
        step, note = in_single_precision(step)
    text = f"{comment(step, name, note)}\n{definitions(step, name, dtype)}"
    with atomic(file) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def _identifier(name: Any, stem: str) -> str:
    """The name that was given, if C allows it; or else one made from the file's stem."""
    if name is None:
        words = "_".join(re.findall("[A-Za-z0-9]+", stem))
        name = f"f_{words}" if words[:1].isdigit() else words or stem
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
        raise ControlArgument(
            "name must be a C identifier: a Latin letter, then letters, digits or underscores; "
            f"got {checks.describe(name)}. It is the file's stem unless you give name."
        )
    return name


def _step_of(design: Any) -> FixedGain:
    if isinstance(design, Design):
        return design._fixed_gain()
    if not isinstance(design, LTI | VaryingSystem | tuple | list | np.ndarray):
        raise ControlArgument(
            "design must be a discrete linear system, or the result of anifilt, anisyn, kalmem, "
            f"anikalman or minimaxfilt; got {checks.describe(design)}."
        )
    model = as_model(design, "design")
    if model.is_noisy:
        raise ControlArgument(
            "design cannot be exported: it has multiplicative noise or dropouts, so it is a model "
            "of a plant. Export a filter or a controller for it."
        )
    if callable(model.blocks.source):
        raise ControlArgument(
            "design cannot be exported: its matrices are functions of the step. Give ltvss a list "
            "of matrices, one for each step."
        )
    if model.ninputs == 0 or model.noutputs == 0:
        raise ControlDimension(
            f"design must have inputs and outputs; got {model.ninputs} and {model.noutputs}."
        )
    predictor = np.zeros((model.blocks.steps or 1, model.ninputs, model.nstates))
    return FixedGain.of("Linear system", model, predictor, skips_nan=False)
