"""A configuration's lines: its variables, expressions and correlations."""

import html
import itertools
import re

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, Questions, counted, located, quoted
from mcunc.io.peers.nist.laws import input_of
from mcunc.io.peers.nist.model import Model
from mcunc.io.peers.translation import COPULA, Translation
from mcunc.scenario.scenario import Correlation, Input, Scenario

_PROGRAM = "the NIST Uncertainty Machine"
_KEYS = (
    *("version", "seed", "nbVar", "nbReal", "expression", "outputFile", "symmetrical"),
    *("correlation", "copula", "copulaValue", "correlationValue"),
)


def _lines(text: str) -> tuple[dict[str, str], list[str]]:
    """The keys, and the expressions."""
    keys, expressions = dict[str, str](), list[str]()
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        if not (match := re.fullmatch(r"(\w+)\s*[=;](.*)", line.strip())):
            raise InputError(f"line {number}: {quoted(line)} is not of the form key=value")
        key, value = match[1], re.sub(r"&(?:lt|gt|amp);", lambda m: html.unescape(m[0]), match[2])
        if key == "expression":
            expressions.append(value)
        elif keys.setdefault(key, value.strip()) != value.strip():
            raise InputError(f'line {number}: "{key}" is given twice')
    return keys, expressions


def _is_set(keys: dict[str, str], key: str) -> bool:
    return fields.choice(key, keys.get(key, "false"), ("true", "false")) == "true"


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.rstrip("; ").split(";")]


def _variables(keys: dict[str, str]) -> dict[str, list[str]]:
    stated = sorted(
        (key for key in keys if re.fullmatch(r"variable[0-9]{1,6}", key)),
        key=lambda key: int(key[8:]),
    )
    limits.require_few_inputs(len(stated))
    count = fields.whole("nbVar", keys.get("nbVar", ""), 1, limits.INPUTS)
    if count != len(stated):
        raise InputError(f'"nbVar" is {count}, but it has {counted(len(stated), "variable")}')
    variables: dict[str, list[str]] = {}
    for name, *entries in (_entries(keys.pop(key)) for key in stated):
        if variables.setdefault(name, entries) is not entries:
            raise InputError(f"two variables are called {quoted(name)}")
    return variables


def _correlations(
    keys: dict[str, str], inputs: dict[str, Input], translation: Translation
) -> list[Correlation]:
    if not _is_set(keys, "correlation"):
        return []
    if keys.get("copula", "0") != "0":
        raise InputError(
            "it needs a Student copula, and mcunc has the Gaussian one alone; set copula=0, or "
            "state inputs from the same readings as a group in a scenario"
        )
    pairs = list(itertools.combinations(inputs, 2))
    stated = list(filter(None, _entries(keys.get("correlationValue", ""))))
    if len(stated) != len(pairs):
        raise InputError(
            f'"correlationValue" needs {counted(len(pairs), "number")}, not {len(stated)}'
        )
    correlations = []
    for pair, text in zip(pairs, stated, strict=True):
        with located(label := " and ".join(pair)):
            correlation = Correlation(pair, fields.number("correlationValue", text))
        if correlation.r and not all(inputs[name].sources for name in pair):
            translation.left_out("correlationValue", label, "a constant varies with nothing")
        elif correlation.r:
            shapes = {inputs[name].sources[0].distribution for name in pair}
            correlations.append(Correlation(pair, correlation.r, copula=shapes != {"normal"}))
            if correlations[-1].copula:
                translation.kept(f"r({', '.join(pair)})", COPULA)
    return correlations


def read_configuration(text: str, title: str) -> Scenario:
    (keys, expressions), questions = _lines(text), Questions()
    translation, variables = Translation(_PROGRAM), _variables(keys)
    translation.leave_unknown("configuration", keys, _KEYS)
    if not 0 < len(expressions) <= limits.OUTPUTS:
        raise InputError(f'it needs 1 to {limits.OUTPUTS} lines that begin with "expression="')
    names = {theirs: translation.renamed(theirs) for theirs in variables}
    inputs, correlations = dict[str, Input](), list[Correlation]()
    for theirs, entries in variables.items():
        with questions.about(f"variable {theirs}"):
            inputs[names[theirs]] = input_of(names[theirs], entries, translation)
    if not questions.errors:
        with questions.about():
            correlations = _correlations(keys, inputs, translation)
    numbers = [""] if len(expressions) == 1 else range(1, len(expressions) + 1)
    outputs = [translation.new_name(f"y{number}") for number in numbers]
    model = Model(names, translation)
    for output, expression in zip(outputs, expressions, strict=True):
        with questions.about(f"the expression of {output}"):
            model.add_output(output, expression)
    questions.ask()
    if _is_set(keys, "symmetrical"):
        translation.warnings.append(
            "The file asks for intervals centred on the mean (symmetrical=true). Ours has equal "
            "tails, which differs where the output is skewed."
        )
    scenario = Scenario(
        model.equations,
        inputs,
        outputs=outputs,
        unknowns=model.unknowns,
        correlations=correlations,
        title=title,
        notes=[f"Read from a configuration of {_PROGRAM}."],
        run=translation.settings(keys.get("nbReal"), keys.get("seed")),
    )
    return translation.finished(scenario)
