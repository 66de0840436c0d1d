"""The document of any result."""

from mcunc.report.comparison import describe_reading
from mcunc.report.document import Document
from mcunc.report.series import describe_series
from mcunc.report.studies import describe_study
from mcunc.results.base import Evaluation
from mcunc.results.reading import Result
from mcunc.results.series import SeriesResult
from mcunc.results.study import Study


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
