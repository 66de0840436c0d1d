"""Check every case in validation/cases, and print the table. `--write` puts it in the manual."""

import math
import sys
import tomllib
from decimal import Decimal
from functools import partial
from pathlib import Path

import mcunc
from mcunc.base.rounding import rounded

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "validation-cases.md"
GROUPS = {
    "jcgm": "The worked examples of JCGM 100 and 101",
    "published": "Published radiometer budgets",
    "models": "The built-in models, and the high zenith",
    "solved": "Targets, implicit equations and fits",
    "totals": "Totals, equations on them, and angles",
}
TRIALS = 4 * 10**6
# A Monte Carlo oracle of 2e7 plain trials has this much of the standard error of 4e6.
_ORACLES_ERROR = 0.45
_ERRORS_ALLOWED = 5
_IN_WORDS = {
    "value": "estimate",
    "low": "lower endpoint",
    "high": "upper endpoint",
    "dof": "effective degrees of freedom",
    "u %": "u in %",
    "U %": "U in %",
    "u, higher orders": "u with higher-order terms",
    "first share of sum %": "first source's contribution, in % of the sum of all contributions",
    "required u": "largest u of the source that meets the target",
    "least U": "smallest U that the source allows",
}


def cases(group):
    return tomllib.loads((HERE / "cases" / f"{group}.toml").read_text(encoding="utf-8"))["cases"]


def _cell(output):
    """Of a series, the total over all its records."""
    return output.totals["all"][0] if hasattr(output, "totals") else output


def _figures(cell, source=None):
    """Each figure by the linear method, and by Monte Carlo with its standard error."""
    gum, mc = cell.gum, cell.mc
    half_width, error = (mc.interval[1] - mc.interval[0]) / 2, max(mc.error.low, mc.error.high)
    share = next((row.share_of_sum for row in gum.budget if row.contribution), 0)
    found = {
        "value": (gum.value, mc.mean, mc.error.mean),
        "u": (gum.u, mc.u, mc.error.u),
        "U": (gum.U, half_width, error),
        "low": (gum.low, mc.interval[0], mc.error.low),
        "high": (gum.high, mc.interval[1], mc.error.high),
        "dof": (gum.dof,),
        "u, higher orders": (gum.u_second_order,),
        "Type A u": (gum.u_type_a,),
        "Type B u": (gum.u_type_b,),
        "first share of sum %": (100 * share,),
    }
    for row in (row for row in getattr(cell, "required", ()) if row.label == source):
        found["required u"] = (row.u_linear, row.u_mc, row.u_mc_error)
        found["least U"] = (row.floor_linear, row.floor_mc, error)
    for key in ("u", "U") if gum.value else ():
        found[f"{key} %"] = tuple(100 * x / abs(gum.value) for x in found[key])
    return found


def _last_place(text):
    return 10.0 ** Decimal(text).as_tuple().exponent


def _is_stated(found, text):
    if found is None or text == "none":
        return found is None and text == "none"
    return abs(found - float(text)) <= _last_place(text)


def _faults(figure, linear, sampled, by_order):
    """`sampled` and `by_order` are each estimator's figure, with its standard error."""
    if "linear" in figure and not _is_stated(linear, figure["linear"]):
        yield f"linear {linear} is not {figure['linear']}"
    for found, error in (sampled, by_order) if "mc" in figure else ():
        allowed = _ERRORS_ALLOWED * math.hypot(error, _ORACLES_ERROR * by_order[1])
        if abs(found - float(figure["mc"])) > allowed + _last_place(figure["mc"]) / 2:
            yield f"Monte Carlo {found} is not {figure['mc']}"
    if "printed" in figure:
        agrees = abs(linear - float(figure["printed"])) <= _last_place(figure["printed"]) / 2
        if agrees == ("cause" in figure):
            yield f"{linear} against the printed {figure['printed']}: the cause is missing, or void"


def check(case):
    """The case's rows of the table, and whatever disagrees."""
    own = HERE / "scenarios" / f"{case['scenario']}.toml"
    scenario, trials = own if own.exists() else case["scenario"], case.get("trials", TRIALS)
    run = partial(mcunc.target, expanded=case["target"]) if "target" in case else mcunc.propagate
    result, plain = (
        run(scenario, set=case.get("set"), trials=trials, sampler="random", estimator=e)
        for e in ("tangent", "plain")
    )
    rows, faults = [], []
    if case.get("verdict", result.verdict) != result.verdict:
        faults.append(f"the verdict is {result.verdict}")
    for figure in case["figures"]:
        name = figure.get("output", next(iter(result)))
        linear, *sampled = _figures(_cell(result[name]), figure.get("source"))[figure["what"]]
        _, *by_order = _figures(_cell(plain[name]), figure.get("source"))[figure["what"]]
        faults += _faults(figure, linear, sampled, by_order)
        quantity = _IN_WORDS.get(figure["what"], figure["what"])
        rows.append(
            [
                case["name"],
                f"{name}: {quantity}" if "output" in figure else quantity,
                figure.get("printed", ""),
                "none" if linear is None else f"{linear + 0.0:.6g}",
                rounded(*sampled, 1) if sampled else "",
                _cell(result[name]).validation.verdict,
                figure.get("cause", ""),
            ]
        )
    return rows, [f"{case['name']}: {fault}" for fault in faults]


def page():
    lines = [
        "# Validation cases",
        "",
        "Each row gives one number from a test case, by mcunc's linear and Monte Carlo methods.",
        "[Validation](validation.md) says how the numbers are checked.",
        "`python -m validation.run --write` generates this page.",
        "",
        "A Monte Carlo result is rounded like its standard error: 1.234 with 0.02 becomes 1.23.",
        "The Monte Carlo U is the coverage interval's half-width, whatever coverage factor",
        "the publication uses. The verdict says whether the linear budget is validated.",
    ]
    faults = []
    for group, title in GROUPS.items():
        rows = [
            [
                "Case",
                "Quantity",
                "Published",
                "Linear",
                "Monte Carlo",
                "Verdict",
                "Why the published number differs",
            ]
        ]
        rows.append(["---"] * len(rows[0]))
        for case in cases(group):
            own, found = check(case)
            rows += own
            faults += found
        kept = [n for n in range(len(rows[0])) if any(row[n] for row in rows[2:])]
        lines += [
            "",
            f"## {title}",
            "",
            *(f"| {' | '.join(row[n] for n in kept)} |" for row in rows),
        ]
    return "\n".join(lines) + "\n", faults


if __name__ == "__main__":
    text, faults = page()
    print(text)
    if "--write" in sys.argv and not faults:
        PAGE.write_text(text, encoding="utf-8")
    sys.exit("\n".join(faults) or None)
