"""A random synthetic budget, in a random layout, comes back with its u or with a message."""

import csv
import io
import math
import random

import pytest

import mcunc
from tests.io.sheets import R2, R3, R6, read

SHAPES = {"Normal": (1, 2), "Rectangular": (R3,), "Triangular": (R6,), "U-shaped": (R2,)}
NAMES = ["Calibration", "Drift", "Cosine", "Tilt", "Logger", "Total ozone", "Offset", "Scatter"]
HEADINGS = {
    "name": ["Source", "Component", "Source of uncertainty", "Einflussgröße"],
    "size": ["Uncertainty", "Limit", "Value (±)", "Expanded uncertainty"],
    "shape": ["Distribution", "Probability distribution", "Verteilung"],
    "divisor": ["Divisor", "k", "Teiler"],
    "u": ["Standard uncertainty", "u(xi)", "Std. unc."],
    "c": ["Sensitivity", "ci", "Sensitivity coefficient"],
    "part": ["Contribution", "ui(y)", "Unsicherheitsbeitrag"],
    "variance": ["Variance", "(ci ui)^2"],
    "share": ["Index", "Share (%)", "Contribution (%)"],
}
TOTALS = ["Combined standard uncertainty", "uc", "Total", "RSS", "u(G)", "G", "", "Irradiance"]
EXPANDED = ["Expanded uncertainty", "U (k=2)", "U95", "U", "", "Reported"]


def random_columns(rng):
    columns = ["name", *rng.choice([["u"], ["size", "divisor"], ["size", "divisor", "u"]])]
    columns += [role for role in ("shape", "c", "part", "variance", "share") if rng.random() < 0.5]
    order = list(HEADINGS) if rng.random() < 0.7 else ["name", *rng.sample(list(HEADINGS)[1:], 8)]
    return sorted(columns, key=order.index)


def random_sources(rng, is_weighted):
    rows, scale = [], 10.0 ** rng.randint(-3, 1)
    for name in rng.sample(NAMES, rng.randint(2, len(NAMES))):
        shape, size = rng.choice(list(SHAPES)), rng.randint(1, 60) * scale / 10
        divisor = rng.choice(SHAPES[shape])
        c = rng.choice([1, -1, 0.125, 2, -3.5]) if is_weighted else 1
        rows.append({"name": name, "size": size, "shape": shape, "divisor": divisor, "c": c})
        rows[-1] |= {"u": size / divisor, "part": c * size / divisor}
    total = math.hypot(*(row["part"] for row in rows))
    for row in rows:
        row |= {"variance": row["part"] ** 2, "share": 100 * (row["part"] / total) ** 2}
    return rows, total


def with_results(rng, rows, total, columns):
    place = next(role for role in ("part", "u", "size") if role in columns)
    results = []
    if rng.random() < 0.8:
        results.append({"name": rng.choice(TOTALS), place: total})
        results[0] |= {"share": 100, "variance": total**2} if rng.random() < 0.5 else {}
        results += [{"name": rng.choice(["k", "Coverage factor"]), place: 2}] * (rng.random() < 0.4)
        results += [{"name": rng.choice(EXPANDED), place: 2 * total}] * (rng.random() < 0.6)
    if len(rows) > 3 and rng.random() < 0.3:
        part = math.hypot(*(row["part"] for row in rows[:3]))
        rows = [*rows[:3], {"name": rng.choice(["Subtotal", "Sensor", ""]), place: part}, *rows[3:]]
    return [*rows, *[{}] * (rng.random() < 0.2), *results]


def random_sheet(seed):
    """Its text, and its combined u."""
    rng = random.Random(seed)
    columns = random_columns(rng)
    rows, total = random_sources(rng, "c" in columns)
    digits, (separator, mark) = rng.choice([3, 4, 12]), rng.choice([",.", ";,", "\t."])

    def cell(value):
        return value if isinstance(value, str) else f"{value:.{digits}g}".replace(".", mark)

    table = [[rng.choice(HEADINGS[role]) for role in columns]]
    for row in with_results(rng, rows, total, columns):
        table.append([cell(row.get(role, "")) for role in columns])
    if rng.random() < 0.1:
        table = list(zip(*table, strict=True))
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["Budget"]] * rng.randint(0, 1) + table)
    return text.getvalue(), total


def test_a_random_budget_comes_back_with_its_u_or_with_a_message(write):
    outcomes = []
    for seed in range(80):
        text, u = random_sheet(seed)
        try:
            found, message = read(write("a.csv", text))
        except mcunc.InputError as error:
            found, message = math.nan, str(error)
        is_right = found == pytest.approx(u, rel=0.005)  # the rounding of three digits
        assert is_right or message, text
        outcomes.append((is_right, is_right and not message))
    # A reader that doubted every sheet would pass the above.
    right, quiet = (sum(counts) / len(outcomes) for counts in zip(*outcomes, strict=True))
    assert right > 0.95
    assert quiet > 0.9
