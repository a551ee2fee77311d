"""The check on a command's output file, made before the work starts."""

import os
from pathlib import Path

from control import ControlArgument

from ..files.paths import as_path


def output_path(name: str, *inputs: str) -> Path:
    """A path in a folder that exists, and that is none of the `inputs` under any name."""
    path = as_path(name)
    for source in map(as_path, inputs):
        # The readers add the ending .mat to a name that is not there.
        for read in (source, f"{source}.mat"):
            if os.path.exists(path) and os.path.exists(read) and path.samefile(read):
                raise ControlArgument(
                    f"-o {name} would overwrite the input {read}. Choose another name."
                )
    if os.path.isdir(path) or name.endswith(("/", os.sep)):
        raise ControlArgument(f"-o must name a file; {name} is a folder.")
    if name == "-":
        raise ControlArgument("-o must name a file; got '-'. Without -o, apply prints its CSV.")
    if not os.path.isdir(path.parent):
        raise ControlArgument(f"-o {name}: The folder {path.parent} does not exist. Create it.")
    return path
