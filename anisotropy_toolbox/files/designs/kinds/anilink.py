"""The result of `anifilt` with ``link=`` as plain arrays, and back. See docs/reference/links.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from control import ControlArgument

from ....anisotropic.filters.links.result import LinkDesign
from ....anisotropic.filters.problem import partition
from ....anisotropic.norm.horizon import level
from ....anisotropic.norm.switched import require_affordable
from ....systems import checks
from ....systems.losses.chain import LossChain
from ....systems.losses.link import Link, checked_links
from ....systems.model import split
from ...mat.label import require
from ...mat.stored import pack_model, shaped
from ..fields import figure, is_empty, system, text


def version(design: LinkDesign) -> int:
    """The oldest format version that can hold the design."""
    return 2


def pack(design: LinkDesign) -> dict[str, Any]:
    """The variables of the file. ``A`` to ``D`` serve other programs: `unpack` has the gains."""
    plant, info, links = pack_model(design._plant), design.info, design.links
    modes = split(design.filter._modes.blocks.at(0), design._plant.nstates)
    return {
        **{name: np.moveaxis(part, 0, 2) for name, part in zip("ABCD", modes, strict=True)},
        "Ts": plant["Ts"],
        "Plant": plant,
        "nmeas": design._chain.ny,
        "known": np.array([design._known], dtype=float) + 1,
        "Links": {
            "p": np.array([[link.p for link in links]]),
            "burst": np.array([[link.burst or np.nan for link in links]]),
            "outputs": np.array([np.isin(range(design._chain.ny), one.outputs) for one in links]),
        },
        **{name: getattr(design, name) for name in ("depth", "gamma", "a", "N", "form")},
        "info": {name: getattr(info, name) for name in ("H", "G", "lower", "method")},
    }


def unpack(variables: Mapping[str, Any]) -> LinkDesign:
    """The design, with every size checked: the compiled filter trusts them."""
    names = ("nmeas", "known", "Links", "depth", "gamma", "a", "N", "form", "info")
    require(variables, "The file", *names)
    plant, info = system(variables, "Plant"), variables["info"]
    if not (plant.is_discrete and plant.is_constant) or plant.is_noisy:
        raise ControlArgument("Plant must be discrete and constant, without multiplicative noise.")
    known = checks.real_array(variables["known"], "known").ravel() - 1
    ny, inputs, _ = partition(plant, variables["nmeas"], known)
    links = checked_links(_links(variables["Links"], ny), plant.outputs[-ny:])
    chain = LossChain(links, ny, checks.integer(variables["depth"], "depth"))
    require_affordable(chain, plant.nstates, "Design the filter again.")
    require(info, "info", "H", "G", "lower", "method")
    rows = {"H": plant.nstates, "G": plant.noutputs - ny}
    gains = [shaped(info[key], f"info.{key}", (rows[key], ny, chain.nmodes)) for key in rows]
    return LinkDesign(
        gamma=checks.scalar(variables["gamma"], "gamma", 0),
        a=level(variables["a"]),
        N=None if is_empty(variables["N"]) else checks.integer(variables["N"], "N"),
        form=checks.choice(variables["form"], "form", ("current", "delayed")),
        _plant=plant,
        _known=inputs,
        _chain=chain,
        _gains=np.ascontiguousarray(np.moveaxis(np.concatenate(gains), 2, 0)),
        _lower=figure(info["lower"], "info.lower"),
        _method=text(info["method"], "info.method"),
    )


def _links(struct: Any, ny: int) -> list[Link]:
    require(struct, "Links", "p", "burst", "outputs")
    probabilities = checks.vector(struct["p"], "Links.p")
    bursts = checks.vector(struct["burst"], "Links.burst", len(probabilities), missing=True)
    carried = shaped(struct["outputs"], "Links.outputs", (len(probabilities), ny))
    return [
        Link(p, None if np.isnan(burst) else burst, np.flatnonzero(row))
        for p, burst, row in zip(probabilities, bursts, carried, strict=True)
    ]
