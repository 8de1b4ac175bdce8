import math

import numpy as np
import pytest
from scipy import special

from infla import ConvergenceError
from infla.adaptive.decay import forecast, is_algebraic, power_tail, remainder
from infla.adaptive.effort import allowing, spend

EPS, j = 2.0**-52, np.arange(1.0, 2001)


@pytest.mark.parametrize(
    ("level", "algebraic"),
    [(lambda n: n**-3.0, True), (lambda n: 0.97**n, False), (lambda n: float(n < 990), False)],
)
def test_kinds_of_decay(level, algebraic):
    assert is_algebraic(level(1), level(900), level(1000), 0.1) == algebraic


def test_the_remainder_of_a_geometric_series():
    assert remainder(1, 0.25) == pytest.approx(1 / 12)
    assert 40 < remainder(1, 1) < math.inf


@pytest.mark.parametrize("power", [1.5, 2, 4.5])
def test_the_tail_of_a_power(power):
    assert power_tail(j**-power, EPS) == pytest.approx(special.zeta(power, 2001), rel=0.02)


@pytest.mark.parametrize("c", [0.98**j, special.jv(j, 1900), np.where(j < 1990, 1 / j, 1e-17)])
def test_a_smooth_series_has_no_tail(c):
    assert power_tail(c, EPS) == 0


@pytest.mark.parametrize("level", [lambda n: n**-2.5, lambda n: math.exp(-((n / 300) ** 2)) / n])
def test_the_forecast(level):
    assert forecast(*map(level, (25, 50, 100)), 10) == pytest.approx(math.log10(level(1000)))


def test_work_counts_against_every_allowance_that_is_open():
    with allowing(10) as outer:
        with allowing(100) as inner:
            spend(6)
            with pytest.raises(ConvergenceError):
                spend(6)
            inner.counts = False
            spend(3)
        assert (outer.left, inner.left) == (1, 94)
