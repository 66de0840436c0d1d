"""The forms of the estimator, and each reason for falling back to plain order statistics."""

from enum import IntEnum

from mcunc.scenario.settings import Settings


class Form(IntEnum):
    """How an end of an interval was estimated. The numbers are stored in files."""

    CURVE = 0
    RANKS = 1
    PLAIN = 2  # as asked; all that follow are plain too
    NO_GAIN = 3
    TOO_FEW_TRIALS = 4
    UNDEFINED_TRIALS = 5
    DRAWS_DISAGREE = 6
    NO_TANGENT = 7
    HEAVY_TAILS = 8
    NO_FORMULA = 9
    COPULA = 10
    SHORTEST = 11
    SOBOL = 12

    @property
    def label(self) -> str:
        return self.name.lower() if self < Form.PLAIN else "plain"

    @property
    def text(self) -> str:
        """Like "curve", "plain" or "plain (copula)"."""
        return self.label + f" ({self.name.lower().replace('_', ' ')})" * (self > Form.PLAIN)

    @property
    def reason(self) -> str:
        return _REASONS.get(self, "")


_REASONS = {
    Form.NO_GAIN: "the plain error is the smaller",
    Form.TOO_FEW_TRIALS: "too few trials lie beyond an end",
    Form.UNDEFINED_TRIALS: "some trials are undefined",
    Form.DRAWS_DISAGREE: "the tangent's draws disagree with its distribution",
    Form.NO_TANGENT: "the tangent is zero or not finite",
    Form.HEAVY_TAILS: "a source's tails are too heavy",
    Form.NO_FORMULA: "a source's shape has no formula for its characteristic function",
    Form.COPULA: "correlated sources are not all normal",
    Form.SHORTEST: "the interval is the shortest",
    Form.SOBOL: "Sobol' points are not independent",
}


def ruled_out(settings: Settings) -> Form | None:
    """Why a whole run is plain, if it is."""
    if settings.estimator == "plain":
        return Form.PLAIN
    if settings.sampler == "sobol":
        return Form.SOBOL
    return Form.SHORTEST if settings.interval == "shortest" else None
