"""Evaluating a formula again with more digits, where its terms cancel in double."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from infla.functions.ends.deflation import Deflated, measured
from infla.functions.ends.tables import Along, rays_of
from infla.functions.formula import Constant, Formula, Line, Step
from infla.functions.samples import Samples, rounded
from infla.operators.numbers import DOUBLE, Arithmetic, Array, arithmetic_of
from infla.operators.numbers.arithmetic import HUGE, TINY
from infla.operators.numbers.domains import Mesh
from infla.operators.numbers.elementary import FUNCTIONS
from infla.operators.numbers.errors import InflaError
from infla.operators.numbers.precision import using

BITS = 3 * DOUBLE.bits  # enough that a law has taken over before these cancel too
LOSSY = 1024  # roundings of a value: a formula that errs by more has lost digits
RUINED = 2**16  # likewise: one that nowhere errs by so much is not worth the time
PROBES = np.ldexp(1.0, np.arange(-480, 480, 2))  # distances at which that is judged
MOST = 1024  # points that are worth evaluating again at one time


def _pure(formula: Formula) -> Formula | None:
    """The same function in x, numbers and elementary functions alone, if it is one."""
    if isinstance(formula, Deflated):
        anchor, own = np.array([float(formula.quotient.ray.anchor)]), _pure(formula.formula)
        with np.errstate(all="ignore"):
            return (
                own if own and not own.at(anchor, 0 * anchor, DOUBLE, False).values.any() else None
            )
    if not isinstance(formula, Step):
        return formula if isinstance(formula, (Line, Constant)) else None
    operands = tuple(_pure(x) if isinstance(x, Formula) else x for x in formula.operands)
    is_pure = formula.ufunc.__name__ in FUNCTIONS and all(x is not None for x in operands)
    return replace(formula, operands=operands) if is_pure else None


@dataclass(frozen=True)
class Sharpened(Formula):
    """A formula, and its `pure` form. Its numbers count as exact where that is used."""

    formula: Formula
    pure: Formula

    def at(self, anchor: Array, offset: Array, arithmetic: Arithmetic, tracked: bool) -> Samples:
        values, samples = self.formula.at(anchor, offset, arithmetic, True)
        errors, fine = np.abs(cast(Array, samples)).max(axis=0), arithmetic_of(BITS)
        lossy = (errors > LOSSY * DOUBLE.eps * np.abs(values) + TINY) & np.isfinite(errors)
        if not 0 < lossy.sum() <= MOST:
            return Samples(values, samples if tracked else None)
        values, samples = values.copy(), cast(Array, samples).copy()
        a, b = (fine.array(np.broadcast_to(x, lossy.shape)[lossy]) for x in (anchor, offset))
        with suppress(ArithmeticError, InflaError, MemoryError), using(fine):
            found, doubts = self.pure.at(a, b, fine, True)
            sizes = np.abs(cast(Array, doubts)).max(axis=0)
            is_sharp = np.asarray(sizes < DOUBLE.eps * np.minimum(np.abs(found), HUGE), bool)
            found = DOUBLE.array(found[is_sharp])
            if len(found) and np.iscomplexobj(found) <= np.iscomplexobj(values):
                lossy[lossy] = is_sharp
                values[lossy], samples[:, lossy] = found, 2 * rounded(found, DOUBLE.eps)
        return Samples(values, samples if tracked else None)

    def hints(self, a: float, b: float) -> list[float]:
        return self.formula.hints(a, b)


def _is_ruined(formula: Formula, mesh: Mesh) -> bool:
    """Whether it loses many digits anywhere. A zero that was divided out costs only a few."""
    for ray in rays_of(mesh):
        values, errors = measured(Along(formula, ray), PROBES[ray.length > PROBES], DOUBLE)
        if (errors > RUINED * DOUBLE.eps * np.abs(values) + TINY).any():
            return True
    return False


def sharpened(formula: Formula, mesh: Mesh, arithmetic: Arithmetic) -> Formula:
    """A formula that keeps its digits, if it can be made to."""
    pure = arithmetic.is_double and isinstance(formula, (Step, Deflated)) and _pure(formula)
    return Sharpened(formula, pure) if pure and _is_ruined(formula, mesh) else formula
