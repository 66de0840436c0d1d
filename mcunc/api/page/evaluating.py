"""The evaluations that the page offers, each as the command of its name does it."""

from collections.abc import Callable, Mapping
from typing import Any

from mcunc.api.evaluating import prepared, propagate
from mcunc.api.studies import study, target
from mcunc.base import fields
from mcunc.report.ledger import Checked
from mcunc.report.result import Evaluation
from mcunc.scenario.scenario import Scenario
from mcunc.studies.shapes.evaluate import compare_shapes
from mcunc.studies.sweep.evaluate import sweep_points

__all__ = ["Checked", "Evaluation", "Scenario", "evaluate", "prepared"]

STUDIES = ("sweep", "shapes", "target")
Progress = Callable[[float], None]


def evaluate(scenario: Scenario, asked: Mapping[str, Any], progress: Progress) -> Evaluation:
    """`asked` has the command's `name`, and its own arguments."""
    name = fields.choice("command", asked.get("name", "run"), ("run", *STUDIES))
    run = {"progress": progress}
    if name == "sweep":
        return study(sweep_points, scenario, run, stated=fields.table("axes", asked.get("axes")))
    if name == "shapes":
        return study(compare_shapes, scenario, run)
    if name == "target":
        return target(scenario, asked["expanded"], progress=progress)
    return propagate(scenario, progress=progress)
