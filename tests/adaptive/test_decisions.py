"""Tables for the decisions to stop, grow, accept and warn. Newton's have their own."""

from math import inf

import pytest

from infla.adaptive.estimate import Estimate, Parts, magnification
from infla.adaptive.qr import panel_length
from infla.adaptive.stopping import Goal, Verdict, is_worth_chopping, verdict
from infla.functions.resolve import may_leap
from infla.operators.numbers import DOUBLE
from infla.operators.numbers.precision import for_digits
from infla.solvers.eigen import moves
from infla.solvers.eigen.moves import Coverage
from infla.solvers.linear.solver import is_refined, probe_limit
from infla.solvers.plane import resolution
from infla.solvers.report import tolerated

PLAIN, NOISY = Goal(1e-16, 1000), Goal(1e-16, 1000, noise=1e-7)
SPARE = Goal(1e-16, 1000, overdetermined=True)


def errors(rounding, excess):
    return Estimate([Parts(0, 0, rounding, 0)], None, excess, None)


TABLE = [
    # residual, lean, settled, is_long, goal
    (verdict, (1e-20, 0, True, False, PLAIN), Verdict.ACCEPT),
    (verdict, (1e-14, 0, False, False, PLAIN), Verdict.ACCEPT),  # a stall at rounding
    (verdict, (1e-9, 0, False, False, PLAIN), Verdict.GROW),
    (verdict, (1e-9, 0, False, False, NOISY), Verdict.ACCEPT),  # a stall at the data's noise
    (verdict, (1e-20, 1e-14, True, True, PLAIN), Verdict.GROW),  # the tail meets a condition
    (verdict, (1e-20, 1e-14, True, True, SPARE), Verdict.ACCEPT),
    (verdict, (1e-20, 1e-3, True, False, SPARE), Verdict.GROW),
    (verdict, (1e-20, 1e-3, True, True, SPARE), Verdict.REFUSE),
    # residual, has_slowed, growth, goal
    (is_worth_chopping, (1e-9, True, 0, PLAIN), True),
    (is_worth_chopping, (1e-9, False, 0, PLAIN), False),  # it will soon settle
    (is_worth_chopping, (1e-14, False, 0, PLAIN), True),
    (is_worth_chopping, (5e-8, True, 0, PLAIN), False),
    (is_worth_chopping, (5e-8, True, 0, NOISY), True),
    (is_worth_chopping, (1e-9, True, 1, PLAIN), False),  # it would not be accepted
    (is_worth_chopping, (1e-9, True, 1e5, PLAIN), True),
    (is_worth_chopping, (1e-9, False, 1, SPARE), True),  # it may be refused
    # start, m, width, blocked, eager
    (panel_length, (0, 3, 12, False, True), 320),
    (panel_length, (0, 40, 130, False, True), 64),
    (panel_length, (10**5, 3, 12, False, True), 10**4),
    (panel_length, (0, 3, 12, False, False), 20),
    (panel_length, (0, 500, 1500, True, True), 128),
    (magnification, ([Parts(1, 0, 0, 0)], 1, 1), 1),  # the right-hand side's error is linear
    (magnification, ([Parts(0, 0, 0, 0.05)], 1, 1), 2),
    (magnification, ([Parts(0, 0, 0.2, 0)], 1, 1), inf),
    (magnification, ([Parts(0, 0, 0.2, 0)], 1, 4), 2),  # a correction to something larger
    (is_refined, (errors(1e-9, 0.5), None, [1]), True),
    (is_refined, (errors(1e-9, 50), None, [1]), False),
    (is_refined, (errors(1e-9, 50), 1e-6, [1]), True),
    # n, is_fixed, is_cheap, longest
    (probe_limit, (100, False, True, 2**22), 2**17),
    (probe_limit, (100, False, True, 2**14), 2**14),
    (probe_limit, (100, False, False, 2**22), 1024),
    (probe_limit, (1000, True, False, 2**22), 4000),
    (tolerated, (1e-3, DOUBLE), 1e-3),
    (tolerated, (None, DOUBLE), 2.0**-26),
    (tolerated, (None, for_digits(17), 53), 2.0**-57),
    # tail, change, trusted
    (moves.is_resolved, (1e-15, inf, True), True),
    (moves.is_resolved, (1e-15, inf, False), False),
    (moves.is_resolved, (1e-8, 1e-12, False), True),
    # spread, offset, tail, is_trial
    (moves.is_badly_placed, (1e-9, 0, 1, False), True),
    (moves.is_badly_placed, (0.1, 0.5, 1e-9, False), True),
    (moves.is_badly_placed, (0.1, 0.5, 0.1, False), False),
    # n, count, too_few, work, tail, before
    (moves.is_futile, (500, 8, False, 1e8, 1e-3, 1.5e-3), True),
    (moves.is_futile, (500, 8, False, 1e8, 1e-5, 1.5e-3), False),
    (moves.is_futile, (500, 8, True, 0, 0, 1), True),
    # moved, before, contraction, eps
    (moves.is_still, (1e-11, inf, 1e-9, 1e-16), True),
    (moves.is_still, (1e-6, inf, 1e-9, 1e-16), False),
    (moves.is_still, (1e-11, inf, 1e-4, 1e-16), False),
    (moves.is_still, (1e-6, 2e-6, 1e-9, 1e-16), True),  # a stall
    (moves.next_size, (100, 1e-8, 1000), 150),
    (moves.next_size, (100, 0.1, 1000), 1000),
    # reach, radius, offset, size, crowded
    (moves.coverage, (2, 1, 0.1, 0, False), Coverage.WHOLE),
    (moves.coverage, (1, 1, 0.1, 0, False), Coverage.OFF_CENTRE),
    (moves.coverage, (1, 1, 0, 0, False), Coverage.TIED),
    (moves.coverage, (1.0001, 1, 0, 0, True), Coverage.WHOLE),
    # samples, limit, tail, size
    (may_leap, (32, 1024, 1e-2, 1), True),
    (may_leap, (32, 1024, 1e-9, 1), False),
    (may_leap, (32, 64, 1e-2, 1), False),
    (may_leap, (256, 4096, 1e-2, 1), False),
    (resolution.remaining, ([],), inf),
    (resolution.remaining, ([4, 1],), 1),
    (resolution.beyond_tail, (1, 100), 32),
    (resolution.beyond_tail, (1, 1e8), 4),
    (resolution.converges_slowly, ([1e-4, 1e-5], 1), True),
    (resolution.converges_slowly, ([1e-4, 1e-9], 1), False),
    # truncation, tol, weary
    (resolution.is_enough, (1e-8, 0, False), False),
    (resolution.is_enough, (1e-8, 0, True), True),
    (resolution.is_enough, (1e-8, 1e-9, True), False),  # tol is within reach
    (resolution.is_enough, (1e-8, 1e-6, False), True),
    (resolution.magnified, (1e-12, [], 1e-15), 0),
    (resolution.magnified, (1e-12, [1e-11], 1e-8), 2e-11),
]


@pytest.mark.parametrize(("decision", "figures", "expected"), TABLE)
def test_decision(decision, figures, expected):
    assert decision(*figures) == expected
