"""What each distribution says of itself, against SciPy's distributions."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from mcunc.model.distributions import standard as shapes
from mcunc.model.distributions.scipy_stats import family
from tests.model.distributions.test_distributions import CurvilinearTrapezoid

WITH_CHARACTERISTIC = [
    (shapes.Gaussian(), stats.norm()),
    (shapes.Student(9), stats.t(9)),
    (shapes.Trapezoid(1.0), stats.uniform(-1, 2)),
    (shapes.Trapezoid(0.4), stats.trapezoid(0.3, 0.7, -1, 2)),
    (shapes.Arcsine(), stats.arcsine(-1, 2)),
    (shapes.CurvilinearTrapezoid(0.3), CurvilinearTrapezoid()(0.3)),
    (shapes.Lognormal(0.3), stats.lognorm(math.sqrt(math.log(1.09)), scale=1.09**-0.5)),
    (shapes.Gamma(0.5), stats.gamma(4, scale=0.25)),
    (shapes.TruncatedGaussian(-0.5, 3.0), stats.truncnorm(-0.5, 3)),
    (shapes.TruncatedGaussian(-math.inf, 1.0), stats.truncnorm(-math.inf, 1)),
]
WITHOUT = [
    (shapes.Biased(shapes.Gamma(0.5), 3.0), stats.gamma(4, scale=0.25)),
    (
        shapes.Empirical((-1.0, -1.0, -1.0, 3.0), u_is_sd=True),
        stats.rv_discrete(values=([-1, 3], [0.75, 0.25])),
    ),
    (family("beta", 2, 5, scale=2), stats.beta(2, 5, scale=2)),
    (family("skewnorm", -3), stats.skewnorm(-3)),
    (family("genextreme", 0.2), stats.genextreme(0.2)),
    (family("poisson", 3.0), stats.poisson(3)),
    (family("binom", 10, 0.3), stats.binom(10, 0.3)),
]


@pytest.mark.parametrize(("distribution", "reference"), WITH_CHARACTERISTIC + WITHOUT)
def test_cumulants(distribution, reference):
    variance, skewness, kurtosis = reference.stats(moments="vsk")
    expected = variance, skewness * variance**1.5, kurtosis * variance**2
    assert distribution.cumulants == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_a_cumulant_that_does_not_exist_is_infinite():
    assert shapes.Student(4).cumulants == (2, 0, math.inf)
    assert np.isinf(family("genextreme", -0.3).cumulants).tolist() == [False, False, True]


@pytest.mark.parametrize(("distribution", "reference"), WITH_CHARACTERISTIC)
def test_characteristic_functions(distribution, reference):
    # By parts, φ(t) = exp(itb) - it ∫ exp(itx) F(x) dx, which needs no finite density.
    t, (low, high) = np.array([0, 0.3, 2, 7]), reference.support()
    x = np.linspace(max(low, -60), min(high, 60), 100_001)
    waves = np.exp(1j * np.outer(t, x - reference.mean()))
    expected = waves[:, -1] - 1j * t * integrate.simpson(waves * reference.cdf(x), x=x)
    assert distribution.has_characteristic
    np.testing.assert_allclose(distribution.characteristic(t), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "usable", "too_heavy"),
    [(shapes.Student, 2, 1.99), (shapes.Lognormal, 0.5, 0.51), (shapes.Gamma, 1, 1.01)],
)
def test_tails_that_are_too_heavy_for_a_table(kind, usable, too_heavy):
    assert kind(usable).characteristic_grid is not None
    assert kind(too_heavy).characteristic_grid is None
