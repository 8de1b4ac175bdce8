"""Newton's decisions, by tables of plain figures."""

import numpy as np
import pytest

from infla.solvers.nonlinear.steps import (
    Progress,
    Steps,
    descends,
    has_converged,
    is_tolerable,
    jacobian_tolerance,
    judge,
    locally_left,
    lowered_goal,
    may_be_last,
    step_tolerance,
)

EPS = 2.0**-52


def history(*lengths):
    steps = Steps()
    for length in lengths:
        steps.record(length, EPS)
    return steps


@pytest.mark.parametrize(
    ("lengths", "noise", "expected", "progress"),
    [
        ([1], None, 1, Progress.FAR),
        ([1e-4], None, 1, Progress.CONTRACTING),
        ([1, 0.3], None, 0.3, Progress.FAR),
        ([0.3, 0.02], None, 0.02, Progress.CONTRACTING),
        ([0.3, 0.02], None, 1e-9, Progress.FAR),  # it is no sequel to the step before
        ([1, 1e-9, 1e-9], None, 1e-9, Progress.STALLED),
        ([1, 1e-9, 1e-9], 1e-15, 1e-9, Progress.FAR),
        ([1e-4, 1e-4], None, 1e-4, Progress.FAR),  # down an exponential, short steps are long
        ([1, 1e-9], 0.5, 1e-9, Progress.SINGULAR),
    ],
)
def test_judge(lengths, noise, expected, progress):
    assert judge(history(*lengths), noise, expected) is progress


@pytest.mark.parametrize(
    ("lengths", "least", "most"),
    [([1e-4, 1e-8], 1e-16, 1e-14), ([3e-3, 2e-3], 4e-3, 1e-2), ([1e-3, 1e-3], 0.7, 3)],
)
def test_what_is_left_covers_the_sum_of_later_steps(lengths, least, most):
    assert least <= history(*lengths).left(0) <= most


@pytest.mark.parametrize(
    ("step", "left", "noise", "converged"),
    [(1e-9, 1e-17, 1e-15, True), (1e-6, 1e-12, 1e-15, False), (1e-12, 1e-12, 1e-11, True)],
)
def test_convergence(step, left, noise, converged):
    assert has_converged(step, left, noise, EPS) == converged


@pytest.mark.parametrize(
    ("expected", "goal", "last"),
    [(1e-9, EPS, True), (1e-7, EPS, False), (1e-30, 1e-50, False), (1e-39, 1e-50, True)],
)
def test_which_step_may_be_the_last(expected, goal, last):
    assert may_be_last(expected, 1, goal) == last


@pytest.mark.parametrize(
    ("following", "damping", "good"),
    [(0.7, 1, True), (0.8, 1, False), (0.9, 0.25, True), (1, 2**-10, False), (1, 1e-9, True)],
)
def test_descent(following, damping, good):
    assert descends(1, following, damping) == good


@pytest.mark.parametrize(
    ("lengths", "gain", "goal"),
    [([1, 1e-3], 1, 1e-3), ([1, 1e-3], 1e6, 1e-7), ([1, 1e-3, 1e-3], 1, 1e-5), ([1e-4], 1, 1e-6)],
)
def test_the_goal_under_a_tol(lengths, gain, goal):
    assert lowered_goal(history(*lengths), 1e-3, gain, True, 1e-10) == pytest.approx(goal)


def test_tolerances_keep_convergence_quadratic():
    for expected in (1, 1e-3, 1e-6):
        assert EPS <= step_tolerance(expected, 1, EPS) < expected**2 / 10
        assert EPS <= jacobian_tolerance(expected, 1, EPS) < expected / 10


def test_linear_convergence_is_tolerated_within_tol_or_half_the_digits():
    steady, restless = history(*(0.8**k for k in range(12))), history(1, 0.1, 0.2)
    assert steady.are_linear() and not restless.are_linear()
    assert is_tolerable(steady, 1e-4, 1e-3, EPS) and is_tolerable(restless, 1e-9, None, EPS)
    assert not is_tolerable(restless, 1e-4, 1e-3, EPS)


@pytest.mark.parametrize(
    ("step", "before", "u", "left"),
    [
        ([1e-8, 1e-8], [1e-4, 1e-4], [1, 1], 1.6e-15),
        ([1e-2, 1e-2], [1e6, 1e6], [1, 1e6], 8e-4),  # short beside max |u| alone
        ([1e-2, 0], [1e-2, 1e6], [1e6, 1e6], 1e-2),  # it has shrunk only elsewhere
        ([0, 0], [0, 0], [0, 1], 0),
    ],
)
def test_what_is_left_where_it_is_worst(step, before, u, left):
    found = locally_left(*(np.array(x, float) for x in (step, before, u)))
    assert found == pytest.approx(left, rel=1e-3, abs=0)
