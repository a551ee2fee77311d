"""A communication link that loses samples, and the check of the argument ``link=``."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from control import ControlArgument

from .. import checks
from .fitting import longest_run, loss_patterns, loss_statistics

MAX_LINKS = 4


@dataclass(frozen=True)
class Link:
    """A link that loses samples at random, so that the filter receives NaN in their place.

    The losses are a stationary two-state Markov chain, independent of the disturbance. A link
    that is down recovers with probability ``1 / burst`` at each step, and one that is up fails
    with probability ``(1 - p) / (p burst)``.

    Parameters
    ----------
    p : float
        The share of the samples that arrive.
    burst : float, optional
        The mean length of a run of losses, in samples. By default losses are independent, which
        is ``burst = 1 / p``.
    outputs : list of int or str, optional
        The measurements that the link carries, all in one packet; by default all of them. Give
        names, or positions among the measurements: 0 is the first row of ``y``.

    See Also
    --------
    anifilt, errorsys
    dropout : Sensors that fail without a mark, so that the filter cannot tell.

    Examples
    --------
    >>> import anisotropy_toolbox as at
    >>> at.Link(0.8, burst=5)
    Link(p=0.8, burst=5)
    """

    p: float
    burst: float | None = None
    outputs: Any = None

    def __post_init__(self) -> None:
        p = checks.scalar(self.p, "p", 0, 1)
        if p == 0:
            raise ControlArgument("p, the share of samples that arrive, must be above 0; got 0.")
        object.__setattr__(self, "p", p)
        if self.burst is not None:
            object.__setattr__(self, "burst", checks.scalar(self.burst, "burst", 1, 1e12))
            if self.burst < (1 - p) / p * (1 - 1e-12):
                raise ControlArgument(
                    f"burst must be at least (1 - p) / p = {(1 - p) / p:.6g} for p = {p:g}; "
                    f"got {self.burst:g}. Shorter runs of losses cannot add up to that many."
                )
        if self.outputs is not None:
            object.__setattr__(self, "outputs", _listed(self.outputs))

    @classmethod
    def fit(cls, y: Any, *, outputs: Any = None) -> "Link | list[Link]":
        """The link that loses samples as often, and in runs as long, as a record does.

        Parameters
        ----------
        y : array_like, shape (measurements, time), or DataFrame
            The record, with NaN for each lost sample. A record of nothing but ones and zeros, or
            of booleans, is read as arrivals (1) and losses (0).
        outputs : list of int, optional
            Fit one link to these rows, which counts as lost whenever any of them is.

        Returns
        -------
        Link or list of Link
            Rows that are always lost together share a link, and rows that are never lost get
            none. If that makes several links, the result is a list, which ``link=`` also takes.

        Raises
        ------
        ControlArgument
            If the gaps are periodic, as those of a slower sensor are. Use `anikalman` without a
            link for such a record.

        Warns
        -----
        UserWarning
            If the record has an outage far too long for the fitted link, or if two links tend to
            fail together.

        Examples
        --------
        >>> import anisotropy_toolbox as at
        >>> nan = float("nan")
        >>> at.Link.fit([0.3, nan, 0.1, 0.4, nan, nan, 0.2, 0.5, 0.6, 0.4])
        Link(p=0.7, burst=1.5)
        """
        patterns = loss_patterns(y, outputs)
        links = [cls(*loss_statistics(lost), rows) for rows, lost in patterns.items()]
        for link, lost in zip(links, patterns.values(), strict=True):
            longest = longest_run(lost)
            if longest and len(lost) * link._outage_rate(longest) < 1e-3:
                warnings.warn(
                    f"y has an outage of {longest} samples, which the fitted {link} makes "
                    "practically impossible, so a guarantee for that link does not cover such "
                    "outages. Design for a longer burst, and replay the record through run.",
                    stacklevel=2,
                )
        return links[0] if len(links) == 1 else links

    @property
    def _loss_chances(self) -> tuple[float, float]:
        """The probability of a loss after an arrival, and after a loss."""
        if self.burst is None or self.p == 1:
            return 1 - self.p, 1 - self.p
        return min((1 - self.p) / (self.p * self.burst), 1.0), 1 - 1 / self.burst

    def _outage_rate(self, length: Any) -> Any:
        """How often per step a run of at least `length` losses begins; `length` is at least 1."""
        after_arrival, after_loss = self._loss_chances
        return self.p * after_arrival * after_loss ** (length - 1)

    def __repr__(self) -> str:
        burst = "" if self.burst is None else f", burst={self.burst:.6g}"
        outputs = "" if self.outputs is None else f", outputs={list(self.outputs)}"
        return f"Link(p={self.p:.6g}{burst}{outputs})"


def _listed(outputs: Any) -> tuple[int | str, ...]:
    items = np.ravel(np.array(outputs, dtype=object))
    if not len(items) or any(isinstance(item, bool) for item in items):
        raise ControlArgument(
            f"outputs must list at least one measurement, by position or name; got {outputs!r}."
        )
    return tuple(
        item if isinstance(item, str) else checks.integer(item, "outputs", -(2**31))
        for item in items
    )


def checked_links(link: Any, measurements: Sequence[str]) -> tuple[Link, ...]:
    """The links of the argument ``link=``, each with its `outputs` as positions."""
    links = link if isinstance(link, list | tuple) else [link]
    if not links or not all(isinstance(item, Link) for item in links):
        raise ControlArgument(
            f"link must be a Link, such as Link(0.9, burst=3), or a list of them; got "
            f"{checks.describe(link)}."
        )
    if len(links) > MAX_LINKS:
        raise ControlArgument(f"link may list at most {MAX_LINKS} links; got {len(links)}.")
    result: list[Link] = []
    for index, item in enumerate(links):
        name = f"link[{index}]" if len(links) > 1 else "link"
        given = list(range(len(measurements)) if item.outputs is None else item.outputs)
        rows = checks.indices(given, f"{name}.outputs (among the measurements)", measurements)
        for earlier, other in enumerate(result):
            if shared := sorted(set(rows) & set(other.outputs)):
                raise ControlArgument(
                    f"link[{earlier}] and {name} overlap: both carry the measurement "
                    f"{measurements[shared[0]]}. Give each link outputs of its own."
                )
        result.append(replace(item, outputs=sorted(rows)))
    return tuple(result)
