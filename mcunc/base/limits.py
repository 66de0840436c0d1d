"""The largest files, models and runs that mcunc accepts. docs/limits.md lists these limits."""

from mcunc.base.errors import InputError

SCENARIO_BYTES = 2_000_000
SAMPLES = 2 * 10**6  # numbers in a table of joint samples
SAMPLES_BYTES = 32 * SAMPLES  # extra bytes for a scenario's lines that hold one sample each
SHEET_BYTES = 5_000_000
DATA_BYTES = 2_000_000_000
YAML_ENTRIES = 300_000
UPLOAD_BYTES = 500_000_000  # of a file that is dropped on the page
UPLOADS_BYTES = 2_000_000_000  # of all files that are dropped on the page
INPUTS = 1000
SOURCES = 2000
OUTPUTS = 64
EQUATIONS = 1000
UNKNOWNS_TOGETHER = 12
CURVE_COEFFICIENTS = 40
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 50
EXPONENT = 1000
MAGNITUDE = 1e100  # and its inverse; squares must stay within floating point
CHAIN_DEPTH = 10
CHAIN_LINKS = 200
RECORDS = 20_000_000
ADVISED_VALUES = 10**10  # records times trials that a message may advise: about a minute's work
MATRIX_RECORDS = 1500  # of a correlation matrix between records, read or written
TRIALS = 10**12
EXACT_TRIALS = 2 * 10**7  # beyond this, intervals come from a fine histogram
STORED_TRIALS = 10**7  # series and fits hold one value for each trial
SWEEP_POINTS = 10_000
TARGET_SOURCES = 200


def require_few_inputs(count: int) -> None:
    """Raise an InputError if `count`, the number of input quantities, exceeds `INPUTS`."""
    if count > INPUTS:
        raise InputError(
            f"the scenario has {count} input quantities, but mcunc accepts {INPUTS} "
            "inputs at most. Combine or remove some inputs"
        )


def require_few_sources(count: int) -> None:
    """Raise an InputError if `count`, the number of sources of uncertainty, exceeds `SOURCES`."""
    if count > SOURCES:
        raise InputError(
            f"the scenario has too many sources of uncertainty: mcunc accepts {SOURCES} "
            "sources at most. Combine small sources into one, or remove negligible "
            "sources"
        )


def require_few_samples(count: int) -> None:
    """Raise an InputError if a user's table of samples holds too many numbers (`count`)."""
    if count > SAMPLES:
        raise InputError(
            f"the table of joint samples is too large: mcunc accepts {SAMPLES:,} numbers "
            "at most. Use fewer rows or fewer columns"
        )


def require_few_records(count: int) -> None:
    """Raise an InputError if `count`, the number of records in a series, exceeds `RECORDS`."""
    if count > RECORDS:
        raise InputError(
            f"the series is too long: mcunc accepts {RECORDS:,} records at most. Evaluate "
            "a shorter period, or first average the data over longer time steps"
        )


def require_short_chain(depth: int, links: int) -> None:
    """Raise an InputError if too many scenarios are linked together.

    A scenario describes a measurement, and can take an input from the result of another scenario.
    `depth` is the number of levels of such links, and `links` is the total number of linked
    scenarios.
    """
    if depth > CHAIN_DEPTH or links > CHAIN_LINKS:
        raise InputError(
            "too many scenarios take inputs from other scenarios. The limits are "
            f"{CHAIN_DEPTH} levels of nesting, and {CHAIN_LINKS} scenarios in all. State "
            "some inputs directly, instead of taking them from another scenario"
        )
