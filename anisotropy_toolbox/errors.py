"""The toolbox's own exceptions. Bad arguments raise python-control's."""


class InfeasibleError(ValueError):
    """The arguments are valid, but no filter or estimate can do what they ask.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> issubclass(at.InfeasibleError, ValueError)
    True
    """


class SolverError(RuntimeError):
    """A numerical method failed, or its result did not pass the check that follows it.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> issubclass(at.SolverError, RuntimeError)
    True
    """
