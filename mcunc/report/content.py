"""The document of any result."""

from mcunc.display.document import Document
from mcunc.propagation.comparison import Result
from mcunc.propagation.document import describe_reading
from mcunc.propagation.evaluation import Evaluation
from mcunc.propagation.series.document import describe_series
from mcunc.propagation.series.output import SeriesResult
from mcunc.report.studies import describe_study
from mcunc.studies.study import Study


def document_of(result: Evaluation) -> Document:
    scenario, settings, records = result._scenario, result._settings, result._scenario.records
    document = Document(result.title or "Uncertainty evaluation")
    if not callable(scenario.equations):
        document.equations += scenario.equations
    if fit := scenario.fit:
        stated = {"fitted": fit.equation, "where": fit.where, "weights": fit.weights}
        document.equations += [
            *(f"{key}: {text}" for key, text in stated.items() if text),
            *fit.derived,
        ]
    document.notes += [*scenario.notes, *(records.notes if records else ())]
    if isinstance(result, Result):
        describe_reading(result, document)
    elif isinstance(result, SeriesResult):
        describe_series(result, document)
    elif isinstance(result, Study):
        describe_study(result, document)
    points = "scrambled Sobol' points" if settings.sampler == "sobol" else "Monte Carlo trials"
    document.notes.append(f"{result.trials:,} {points}, seed {settings.seed}.")
    return document
