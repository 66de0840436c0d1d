"""The public interface as an editor and a type checker see it."""

import dataclasses
import doctest
import inspect
import pickle
import re
import typing
import warnings
from pathlib import Path

import pytest

import mcunc
from mcunc.model.scenario.records import Data
from mcunc.model.scenario.settings import DataOptions, RunOptions, Settings
from mcunc.model.scenario.shorthand import SourceOptions
from mcunc.procedures.calibration.options import Procedure, ProcedureOptions
from mcunc.procedures.collectors import options as collector

PUBLIC = {name: getattr(mcunc, name) for name in mcunc.__all__ if name != "__version__"}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isfunction(thing)}


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"InputError", "UncertaintyWarning"}))
def test_no_parameter_or_result_is_untyped(name):
    signature = inspect.signature(PUBLIC[name])
    hints = [p.annotation for p in signature.parameters.values()]
    hints += [] if inspect.isclass(PUBLIC[name]) else [signature.return_annotation]
    for hint in hints:
        assert hint is not signature.empty
        assert not re.search(r"(^|Mapping\[str, |\.\.\., )(typing\.)?Any\b", str(hint))


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_a_docstring_names_each_parameter_and_its_example_runs(name, write):
    text = inspect.getdoc(FUNCTIONS[name])
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^([*\w, ]+?)(?: :.*)?$", text)))
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(described)
    assert "Returns\n-------" in text
    example = doctest.DocTestParser().get_doctest(text, {"mcunc": mcunc}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize(
    ("table", "holder", "others"),
    [
        (RunOptions, Settings, set()),
        (DataOptions, Data, {"files"}),
        (ProcedureOptions, Procedure, set()),
        (collector.TestOptions, collector.CollectorTest, {"area"}),
        (SourceOptions, mcunc.Source, {"distribution"}),
    ],
)
def test_the_declared_options_are_those_that_are_held(table, holder, others):
    assert {f.name for f in dataclasses.fields(holder)} == {*typing.get_type_hints(table), *others}


def test_an_option_reads_the_same_from_python_a_file_and_a_flag(write, as_json):
    write("a.toml", 'equations = "y = x"\ninputs.x = { value = 1, u = 2, dof = 4.7 }\n')
    write("b.toml", Path("a.toml").read_text() + 'run = { coverage = "90%", truncate_dof = true }')
    by_python = mcunc.propagate("a.toml", coverage=0.9, truncate_dof=True, trials=1000)["y"].gum.k
    by_file = as_json("run", "b.toml", "--trials", "1e3")
    by_flag = as_json("run", "a.toml", "--trials", "1e3", "--coverage", "90%", "--truncate-dof")
    found = [by_python, *(report["outputs"]["y"]["gum"]["k"] for report in (by_file, by_flag))]
    assert found == pytest.approx([2.132] * 3, abs=5e-4)  # GUM Table G.2, 4 degrees of freedom


def test_a_scenario_takes_the_tables_of_a_file():
    inputs = {name: mcunc.Normal(1, u=1) for name in "ab"}
    tables = {"correlations": [{"between": ["a", "b"], "r": 0.5}], "run": {"trials": 1000}}
    result = mcunc.propagate(mcunc.Scenario("y = a + b", inputs, **tables))
    assert (result["y"].gum.u, result.trials) == (pytest.approx(3**0.5), 1000)
    with pytest.raises(mcunc.InputError, match=r'checks: needs "message"'):
        mcunc.Scenario("y = a", inputs, checks=[{"condition": "a > 0"}])


UNUSED = {"equations": "y = a*b", "inputs": {name: {"value": 1, "u": 0.1} for name in "abc"}}


@pytest.mark.parametrize(
    "call",
    [
        lambda: mcunc.propagate(UNUSED, trials=1000),
        lambda: mcunc.check(UNUSED),
        lambda: mcunc.target(UNUSED, "50%", trials=1000),
        lambda: mcunc.sweep(UNUSED, a=[1, 2], trials=1000),
        lambda: mcunc.shapes(UNUSED, trials=2000),
        lambda: mcunc.sensitivity(UNUSED, error=0.1),
        lambda: mcunc.calibrate("example:calibration-day", signal="V", trials=200),
    ],
)
def test_each_warning_is_raised_once_at_the_callers_line(call):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", mcunc.UncertaintyWarning)
        result = call()
    ours = [w for w in raised if w.category is mcunc.UncertaintyWarning]
    kept = result.attrs["warnings"].splitlines() if hasattr(result, "attrs") else result.warnings
    assert [str(w.message) for w in ours] == list(kept) != []
    assert {(w.filename, w.lineno) for w in ours} == {(__file__, call.__code__.co_firstlineno)}


@pytest.mark.filterwarnings("error::mcunc.UncertaintyWarning")
def test_the_command_line_prints_a_warning_and_does_not_raise_it_too(command):
    mcunc.save(mcunc.load(UNUSED), "a.toml")
    status, _, messages = command("run", "a.toml", "--trials", "1000")
    assert (status, messages.count("warning: "), len(messages.splitlines())) == (0, 1, 1)


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(mcunc.propagate)) is mcunc.propagate
