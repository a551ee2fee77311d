"""Load and save systems in MAT-files."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import control
import numpy as np
from control import ControlArgument

from ...systems import checks
from ...systems.convert import TimeBase, as_model
from ...systems.varying import VaryingSystem, publish
from ..paths import about, reading
from . import label
from .decode import CLASS
from .foreign import choose_dt, from_object, from_variables
from .matfile import check_readable, is_cell, listing, read_variables, unreadable
from .stored import is_packed, pack_model, unpack_model

_READABLE = {"idss", "ss", "tf", "zpk"}
# Found too, so that a file with one of these and a readable system asks which is meant.
_OTHER_MODELS = {"frd", "genss", "idpoly", "idtf", "ltvss", "pid", "sparss", "uss"}

Found = tuple[str, tuple[Mapping[str, Any], str]]


def loadsys(
    path: Any, name: str | None = None, dt: Any = None
) -> control.StateSpace | VaryingSystem:
    """Load a system from a MAT-file of any version from 4 to 7.3.

    The file may hold ``ss``, ``tf``, ``zpk`` or ``idss`` objects, or matrices ``A, B, C`` with
    optional ``D, E, Ts``, in either letter case, loose or in a struct. Matrices that vary are 3-D
    arrays with time last, or cells. The delays of a discrete system become states; those of a
    continuous one are refused. An ``idss`` gives what MATLAB's ``ss(sys)`` gives: the model of
    its measured inputs, without the noise model.

    Parameters
    ----------
    path : str or path
    name : str, optional
        Which system, if there are several, as MATLAB would write it: "plant", "models.pitch",
        "plants{2}". Loose matrices go by the name of their state matrix, "A" or "a". A file from
        `savedesign` gives its filter, unless this is "ErrorSystem" or "Plant".
    dt : float or True, optional
        The sample time (0 for continuous time), if the file has none or has ``Ts = -1``.

    Returns
    -------
    StateSpace or VaryingSystem
        A `VaryingSystem` if there are stored steps or multiplicative noise.

    See Also
    --------
    savesys, readlog

    Examples
    --------
    >>> import tempfile, scipy.io, anisotropy_toolbox as at
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scipy.io.savemat(f"{folder}/plant.mat", {"A": 0.5, "B": 1, "C": 2, "Ts": 0.1})
    ...     plant = at.loadsys(f"{folder}/plant.mat")
    >>> plant.dt, float(plant.dcgain())
    (0.1, 4.0)
    """
    return read_system(path, name, dt, assume_filter=True)


def read_system(
    path: Any, name: str | None, dt: Any, *, assume_filter: bool
) -> control.StateSpace | VaryingSystem:
    """`loadsys`; without `assume_filter`, the system in a saved design must be named."""
    if name is not None and not isinstance(name, str):
        raise ControlArgument(f"name must be a variable's name; got {checks.describe(name)}.")
    with reading(path) as file:
        kind, variables = label.unwrap(read_variables(file))
        if kind not in (None, "system"):
            name = name or ("filter" if assume_filter else None)
            variables = _design_systems(variables, name)
        name, (fields, state_matrix) = _choose(variables, name)
        # An overflow is reported by the checks on the matrices that come out.
        with about("loose variables" if fields is variables else name), np.errstate(all="ignore"):
            if CLASS in fields:
                model = from_object(fields, dt)
            elif is_packed(fields):
                model = unpack_model(fields)
                model = replace(model, dt=choose_dt(model.dt, dt))
            else:
                model = from_variables(fields, state_matrix, dt)
            if model.is_constant and not model.is_noisy and model.ninputs == 0 < model.noutputs:
                raise ControlArgument("B must have a column: a StateSpace needs an input.")
            return publish(model)


def _design_systems(variables: Mapping[str, Any], name: str | None) -> dict[str, Any]:
    """The filter and the other systems in a saved design, each as a struct."""
    systems = {key: variables[key] for key in ("ErrorSystem", "Plant") if key in variables}
    # A gain that varies in continuous time is stored at its knots, which no system can hold.
    if is_packed(variables) and not np.size(variables.get("knots", [])):
        systems = {"filter": variables, **systems}
    if name is None or (name == "filter" and name not in systems):
        what = "design" if name is None else "design whose filter is no single system"
        raise ControlArgument(
            f"The file holds a {what}, which loaddesign reads. For a system in it, pass name= "
            f"one of: {listing(systems)}."
        )
    return systems


def _choose(variables: Mapping[str, Any], name: str | None) -> Found:
    systems = dict(_search(variables, ""))
    # What could not be read may be the system that is meant.
    if not systems or name in unreadable(variables):
        check_readable(variables)
        raise ControlArgument(
            "The file must hold an ss, tf or zpk object, or matrices A, B, C (loose or in a "
            f"struct); it holds {listing(variables, 20)}."
        )
    if name is None and unreadable(variables):
        raise ControlArgument(
            f"The file has variables that cannot be read ({listing(unreadable(variables), 5)}). "
            f"If the system does not need them, pass name= one of: {listing(systems)}."
        )
    if name is None and len(systems) == 1:
        return next(iter(systems.items()))
    if name is None:
        raise ControlArgument(
            f"The file holds {len(systems)} systems. Pass name= one of: {listing(systems)}."
        )
    key = name.replace(" ", "").replace("(:,:,", "(").replace("(", "{").replace(")", "}")
    if key not in systems:
        raise ControlArgument(f"name must be one of: {listing(systems)}; got {name!r}.")
    return key, systems[key]


def _search(value: Any, name: str) -> Iterator[Found]:
    """Each system in a value: its name, its fields and what its state matrix is called."""
    if is_cell(value):
        for index, item in enumerate(value.ravel(order="F"), start=1):
            yield from _search(item, f"{name}{{{index}}}")
    elif isinstance(value, Mapping) and CLASS in value:
        if value[CLASS] in _READABLE and is_cell(value.get("Data_")):  # an array of models
            for index, data in enumerate(value["Data_"].ravel(order="F"), start=1):
                yield f"{name}{{{index}}}", ({**value, "Data_": data}, "")
        elif value[CLASS] in _READABLE | _OTHER_MODELS:
            yield name, (value, "")
    elif isinstance(value, Mapping):
        prefix, letters = f"{name}." if name else "", _state_matrices(value)
        for letter in letters:
            yield name if name and len(letters) == 1 else prefix + letter, (value, letter)
        for key, item in value.items() if not is_packed(value) else ():
            yield from _search(item, prefix + key)


def _state_matrices(fields: Mapping[str, Any]) -> list[str]:
    present = {key for key, value in fields.items() if hasattr(value, "shape")}
    whole = [letters[0] for letters in ("ABC", "abc") if set(letters) <= present]
    if whole or not {"a", "b", "c"} <= {key.lower() for key in present}:
        return whole
    return ["A" if "A" in present else "a"]


def savesys(path: Any, sys: Any, *, N: int | None = None) -> None:
    """Save a system as plain arrays in a MAT-file, which `loadsys` reads back exactly.

    In MATLAB or Octave, ``load`` gives ``A, B, C, D, Ts`` with time last, the signal names and
    any multiplicative noise. If writing fails, an older file at `path` stays whole.

    Parameters
    ----------
    path : str or path
    sys : system
        A transfer function is stored in state-space form. A tuple must include `dt`.
    N : int, optional
        Store the steps ``0..N`` of a time-varying system. It is required if the matrices are
        functions of the step, and has no effect on a time-invariant system.

    See Also
    --------
    loadsys

    Examples
    --------
    >>> import tempfile, anisotropy_toolbox as at
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     at.savesys(f"{folder}/plant.mat", at.ltvss(lambda k: 1 / (k + 2), 1, 1, 0), N=9)
    ...     at.loadsys(f"{folder}/plant.mat")
    <VaryingSystem: 1 states, 1 inputs, 1 outputs, 0 noise terms, 10 steps, dt=True>
    """
    # python-control gives a static gain no time base, and it needs none.
    is_lti = isinstance(sys, control.StateSpace | control.TransferFunction)
    is_gain = is_lti and sys.dt is None and as_model(sys).nstates == 0
    timebase: TimeBase = "discrete" if is_gain else "either"
    label.save(path, "system", pack_model(as_model(sys, timebase=timebase), N))
