"""Save and load designs in MAT-files."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from control import ControlArgument

from ...estimation.protocol import Design
from ...systems import checks
from ..mat import label
from ..paths import about, as_path
from . import kinds
from .checksums import verify_checksums, with_checksums


def _format(kind: str) -> Any:
    return import_module(f"{kinds.__name__}.{kind}")


def savedesign(path: Any, design: Design) -> None:
    """Save a design, with all its fields, as plain arrays in a MAT-file.

    In MATLAB or Octave, ``f = load(path)`` has the filter or the controller in
    ``f.A, f.B, f.C, f.D, f.Ts``; for `kalmem` and `anikalman` that is the steady filter, where one
    exists. If writing fails, an older file at `path` stays whole.

    Parameters
    ----------
    path : str or path
    design : design
        The result of `kalmem`, `anikalman`, `anifilt`, `anisyn` or `minimaxfilt`.
        A design that keeps a function of time is refused, since a file holds only numbers.

    See Also
    --------
    loaddesign, savesys

    Examples
    --------
    >>> import tempfile, scipy.io, anisotropy_toolbox as at
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     at.savedesign(f"{folder}/filter.mat", at.kalmem((1, 1, 1, 0, 0.1), 1, 1, P0=1))
    ...     f = scipy.io.loadmat(f"{folder}/filter.mat")
    >>> f["A"].round(3), f["Ts"]
    (array([[0.382]]), array([[0.1]]))
    """
    if not isinstance(design, Design):
        raise ControlArgument(
            "design must be the whole result of kalmem, anikalman, anifilt, anisyn or "
            f"minimaxfilt; got {checks.describe(design)}. The path comes first. Of a fit, save its "
            "estimator; savesys saves a filter alone."
        )
    form = _format(design._kind)
    variables = with_checksums(form.pack(design))
    label.save(as_path(path), design._kind, variables, form.version(design))


def loaddesign(path: Any) -> Any:
    """Load a design that `savedesign` saved.

    Nothing is unpickled. A file that is damaged, of a newer format, or edited in anything but its
    signal names is refused.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    design
        The result of the function that made it, as it was saved.

    See Also
    --------
    savedesign, loadsys

    Examples
    --------
    >>> import tempfile, anisotropy_toolbox as at
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     at.savedesign(f"{folder}/filter.mat", at.kalmem((1, 1, 1, 0, 0.1), 1, 1, P0=1))
    ...     at.loaddesign(f"{folder}/filter.mat")
    <KalmanEstimator: 1 states, 0 known inputs, dt=0.1; y: 1 channels>
    """
    kind, variables = label.load(path, *(module.name for module in iter_modules(kinds.__path__)))
    with about(as_path(path)):
        verify_checksums(variables)
        return _format(kind).unpack(variables)
