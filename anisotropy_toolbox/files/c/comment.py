"""The comment at the top of a header: the signals, the sample time and the guarantee."""

import re
import textwrap

from ...estimation.fixed import FixedGain


def comment(step: FixedGain, name: str, rounding: str) -> str:
    """The comment, in which no text of the user's can end it or start another."""
    dt, signals = step.signals.dt, step.signals
    period = "The sample time is not specified." if dt is True else f"The sample time is {dt:.12g}."
    paragraphs = [
        _wrap(f"{name}: {step.title}, written by anisotropy_toolbox."),
        _wrap(f"{period} Call {name}_init once, and then {name}_step at each sample."),
        _listing("Known inputs", "u", signals.u) or ["There are no known inputs: u may be NULL."],
        _listing("Measurements" if step.skips_nan else "Inputs", "y", signals.y),
        _listing("Outputs", "out", step.outputs),
        _wrap(_guarantee(step)),
        _wrap(rounding and f"{rounding} The rounding of the arithmetic itself is not included."),
        _wrap(" ".join(_rules(step))),
    ]
    lines = [line for paragraph in paragraphs if paragraph for line in ("", *paragraph)][1:]
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines) + " */"


def _guarantee(step: FixedGain) -> str:
    figure = f"The {step.figure.name} is {step.figure.value:.7g}. " if step.figure else ""
    return f"Guarantee: {figure}{step.guarantee}" if figure or step.guarantee else ""


def _rules(step: FixedGain) -> list[str]:
    """What the step does with lost samples, with angles and at the end of its horizon."""
    if not step.skips_nan:
        rules = ["A NaN in y spreads to the state and the outputs."]
    elif step.predictor.any():
        rules = ["A NaN in y marks a lost measurement, which is replaced by its prediction."]
    else:
        rules = ["A NaN in y marks a lost measurement, which is read as zero."]
    for link in step.switching.links if step.switching else ():
        carried = ", ".join(f"y[{index}]" for index in link)
        rules.append(f"One link carries {carried}; a NaN loses all that it carries.")
    if step.switching:
        rules.append("The gains depend on which samples were lost just before.")
    if step.angles:
        listed = ", ".join(f"y[{index}]" for index in step.angles)
        rules.append(f"The innovation wraps at 2 pi for {listed}.")
    if step.varying:
        rules.append(f"The matrices cover {len(step.gains)} steps; any later output is NaN.")
    return rules


def _listing(title: str, array: str, labels: tuple[str, ...]) -> list[str]:
    rows = [f"  {f'{array}[{index}]':<9}{_harmless(label)}" for index, label in enumerate(labels)]
    return [f"{title}:", *rows] if rows else []


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(_harmless(text), 96)


def _harmless(text: str) -> str:
    """One line without comment delimiters, trigraphs, or a backslash that could join lines."""
    printable = "".join(c if c.isprintable() and c != "\\" else " " for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable)
