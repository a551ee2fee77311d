"""The C definitions of a fixed-gain step. In the templates, ``$f`` is the user's name."""

import math
import textwrap
from string import Template

from ...estimation.fixed import FixedGain
from .tables import automaton, declaration, float_literal, matrices

_NAN_GUARD = """\
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "${f}_step tests for NaN: compile it with -fno-finite-math-only."
#endif"""

_DOT = """\
static inline $real ${f}_dot(const $real *a, const $real *b, int count)
{
    $real sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}"""

_SPARSE_DOT = """\
/* Row i of a matrix that lists its nonzero entries row by row, times b. */
static inline $real ${f}_sparse_dot(
    const $real *entries, const long *column, const long *start, int i, const $real *b)
{
    $real sum = 0;
    for (long j = start[i]; j < start[i + 1]; j++)
        sum += entries[j] * b[column[j]];
    return sum;
}"""

_WRAP = """\
/* The same angle between -pi and pi. */
static inline $real ${f}_wrap($real angle)
{
    const $real turns = angle / $turn + $half;
    if (turns > -$many && turns < $many) {
        const $real whole = ($real)(long)turns;
        angle -= $turn * (whole > turns ? whole - 1 : whole);
    }
    return angle;
}"""

_PAST_THE_HORIZON = """\
if (s->k >= ${f}_STEPS) {
    volatile $real zero = 0;
    for (int i = 0; i < ${f}_NOUT; i++)
        out[i] = zero / zero;
    return;
}"""

_LINKS = """\
long lost = 0; /* bit j is set if link j has lost this sample */
for (int i = 0; i < ${f}_NY; i++)
    if (y[i] != y[i])
        lost |= ${f}_link[i];
const long mode = ${f}_mode[s->history][lost];
s->history = ${f}_following[s->history][lost];"""


def definitions(step: FixedGain, name: str, dtype: str) -> str:
    """Everything below the header's comment."""
    number = repr if dtype == "double" else float_literal
    tables, products = matrices(step)
    if step.x0 is not None and step.x0.any():
        tables["x0"] = step.x0
    parts = [
        "#ifndef ANISOTROPY_TOOLBOX_${f}_H\n#define ANISOTROPY_TOOLBOX_${f}_H",
        _NAN_GUARD if step.skips_nan else "",
        _sizes(step),
        _state(step),
        *(declaration(key, array, number) for key, array in tables.items()),
        *(automaton(step.switching, len(step.signals.y)) if step.switching else ()),
        _DOT if any("}_dot" in code for code in products.values()) else "",
        _SPARSE_DOT if any("sparse" in code for code in products.values()) else "",
        _WRAP if step.angles else "",
        _function("init(${f}_state *s)", _init(step, "x0" in tables)),
        _function(
            "step(${f}_state *s, const $real *u, const $real *y, $real *out)", _step(step, products)
        ),
        "#endif\n",
    ]
    constants = {"turn": number(2 * math.pi), "half": number(0.5), "many": number(2e9)}
    return Template("\n\n".join(filter(None, parts))).substitute(f=name, real=dtype, **constants)


def _sizes(step: FixedGain) -> str:
    sizes = {
        "NX": (step.nstates, "states"),
        "NU": (len(step.signals.u), "entries of u"),
        "NY": (len(step.signals.y), "entries of y"),
        "NOUT": (len(step.outputs), "entries of out"),
    }
    if step.varying:
        sizes["STEPS"] = (len(step.gains), "steps in the horizon")
    return "\n".join(f"#define ${{f}}_{key} {n} /* {what} */" for key, (n, what) in sizes.items())


def _state(step: FixedGain) -> str:
    members = ["$real x[${f}_NX];"] if step.nstates else []
    if step.varying:
        members.append("long k; /* the steps taken so far */")
    if step.switching:
        members.append("long history; /* stands for the latest losses on each link */")
    body = _indent(members or ["char unused; /* C has no empty struct */"])
    return f"typedef struct {{\n{body}\n}} ${{f}}_state;"


def _init(step: FixedGain, has_start: bool) -> list[str]:
    start = "${f}_x0[i]" if has_start else "0"
    lines = [_loop("NX", f"s->x[i] = {start};")] if step.nstates else []
    if step.varying:
        lines.append("s->k = 0;")
    if step.switching:
        lines.append(f"s->history = {step.switching.start};")
    return lines or ["s->unused = 0;"]


def _step(step: FixedGain, products: dict[str, str]) -> list[str]:
    def product(*keys: str, sign: str = "+", first: tuple[str, ...] = ()) -> tuple[str, str]:
        """A sum of matrices times ``x``, ``u`` and ``r``: as a formula, and its entry in C."""
        terms = [(key, symbol) for key, symbol in zip(keys, "xur", strict=False) if key in products]
        formula = [*first, *map(" ".join, terms)]
        code = [*(f"{symbol}[i]" for symbol in first), *(products[key] for key, _ in terms)]
        return f" {sign} ".join(formula) or "0", f"\n    {sign} ".join(code) or "0"

    n, lines = step.nstates, [_PAST_THE_HORIZON] if step.varying else []
    lines.append(f"$real r[${{f}}_NY], {'next[${f}_NX], ' if n else ''}result[${{f}}_NOUT];")
    used = {"s": n or step.varying or step.switching, "u": {"B", "D", "Dy"} & set(products)}
    lines += [f"(void){symbol};" for symbol, is_used in used.items() if not is_used]
    if step.switching:
        lines += ["", _LINKS]
    formula, code = product("Cy", "Dy", sign="-", first=("y",))
    body = [f"r[i] = {code};"]
    if step.skips_nan:
        on_link = " || (lost & ${f}_link[i])" if step.switching else ""
        body.append(f"if (y[i] != y[i]{on_link})\n    r[i] = 0;")
    lines += ["", f"/* r = {formula} */", _loop("NY", *body)]
    lines += [f"r[{index}] = ${{f}}_wrap(r[{index}]);" for index in step.angles]
    if not {"H", "G"} & set(products):
        lines += ["(void)r;", "(void)mode;"] if step.switching else ["(void)r;"]
    formula, code = product("C", "D", "G")
    lines += ["", f"/* out = {formula} */", _loop("NOUT", f"result[i] = {code};")]
    if n:
        formula, code = product("A", "B", "H")
        lines += ["", f"/* next x = {formula} */", _loop("NX", f"next[i] = {code};")]
        lines += ["", _loop("NX", "s->x[i] = next[i];")]
    lines.append(_loop("NOUT", "out[i] = result[i];"))
    return [*lines, "s->k++;"] if step.varying else lines


def _loop(size: str, *statements: str) -> str:
    head = f"for (int i = 0; i < ${{f}}_{size}; i++)"
    body = _indent(list(statements))
    return f"{head} {{\n{body}\n}}" if len(statements) > 1 else f"{head}\n{body}"


def _function(signature: str, lines: list[str]) -> str:
    return f"static inline void ${{f}}_{signature}\n{{\n{_indent(lines)}\n}}"


def _indent(lines: list[str]) -> str:
    return textwrap.indent("\n".join(lines), "    ")
