"""How a Fun with an open end comes about: from a callable, from ufuncs, or under an operator."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from infla.functions.action import inside
from infla.functions.applying import FunCoefficient
from infla.functions.ends.deflation import deflated, measured
from infla.functions.ends.graded import Graded, Mended, combined
from infla.functions.ends.survey import HORIZON, LATTICE, MATCHED
from infla.functions.ends.tables import Along, rays_of
from infla.functions.ends.tabulation import Called, regular_piece, require_law
from infla.functions.formula import Constant, Evaluated, Line
from infla.functions.fun import Fun, Several, resolving, with_ends
from infla.functions.open_fun import OpenFun, graded_of
from infla.functions.piecewise import Piecewise, on_mesh
from infla.operators.algebra.base import Operator
from infla.operators.algebra.calculus import Antiderivative, Derivative
from infla.operators.algebra.functionals import Evaluation, Integral
from infla.operators.algebra.interpreting import by_rows, interpreted
from infla.operators.numbers import DOUBLE, Number, finest, given, is_finite, is_number
from infla.operators.numbers.domains import Mesh, common_mesh, intervals, is_bounded
from infla.operators.numbers.errors import InflaError, OpenEndError
from infla.operators.numbers.precision import working
from infla.operators.numbers.sampling import UserFunction, require_arity
from infla.operators.spaces.chebyshev import chebyshev

CHECKED = slice(HORIZON - 24, HORIZON + 24)  # the octaves in which a traced callable is checked
SAME = 1e-9  # of its values: what a callable and its trace may differ by, beyond their errors


def _is_singular(graded: Graded) -> bool:
    """Whether all that is wrong with a function on a finite interval lies at an end."""
    ends = [x for x in graded.surveys if not x.near.has_limit or not regular_piece(x, x.ray.length)]
    if not all(x.near.has_limit for x in ends):
        return False
    return bool(ends and (not all(x.near.is_known for x in ends) or graded.table))


@with_ends.register(np.ufunc, tuple)
def _combined(ufunc: np.ufunc, operands: tuple[Fun | Number, ...]) -> Fun | None:
    if not all(x._open or x._pieces[0].tracking for x in operands if isinstance(x, Fun)):
        return None  # Newton's iterates stay series
    own = [graded_of(x) if isinstance(x, Fun) else given(x, "an operand") for x in operands]
    if any(isinstance(x, OpenFun) for x in operands):
        return OpenFun._from(combined(ufunc, own))
    with suppress(InflaError):
        if _is_singular(graded := combined(ufunc, own)):
            return OpenFun._from(graded)
    return None


def variable(mesh: Mesh) -> OpenFun:
    """x, as a formula."""
    return OpenFun._from(Graded(Line(), mesh, working()))


def _traced(f: UserFunction, mesh: Mesh) -> Graded | None:
    """The formula of a callable that is made of ufuncs, if it gives the callable's own values."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            result = f(variable(mesh))
    except Exception:  # it is then read point by point, and fails there if it is broken
        return None
    if not isinstance(result, OpenFun):
        return None
    graded, arithmetic = result._open, working()
    for ray in rays_of(mesh):
        t = np.ldexp(
            LATTICE * (ray.length if ray.length < np.inf else 1),
            np.arange(-HORIZON, HORIZON)[CHECKED],
        )
        (own, error), (values, errors) = (
            measured(Along(x, ray), t[t < ray.length], arithmetic)
            for x in (graded.formula, Called(f, mesh))
        )
        with np.errstate(all="ignore"):
            gaps = np.abs(own - values) - MATCHED * (error + errors) - SAME * np.abs(own)
            wrong = np.asarray(gaps > 0, bool)[is_finite(gaps)]
        if (
            not len(wrong) or wrong.mean() > 1 / 2
        ):  # the callable may cancel where the trace does not
            return None
    return graded


def _restricted(f: Fun, mesh: Mesh, tol: Number) -> Fun:
    """A function on part of its domain, as series if it is smooth there."""
    own = graded_of(f)
    inside(DOUBLE.array([mesh[0], mesh[-1]]), own.mesh, DOUBLE)
    mesh = common_mesh(
        [mesh, (mesh[0], *(x for x in own.mesh if mesh[0] < x < mesh[-1]), mesh[-1])]
    )
    arithmetic = finest(working(), own.arithmetic)
    graded = Graded(deflated(own.formula, mesh, arithmetic), mesh, arithmetic, tol or own.tol)
    if is_bounded(mesh) and all(
        x.near.has_limit and regular_piece(x, x.ray.length) for x in graded.surveys
    ):
        sources = (Evaluated(Mended(own), chebyshev(x), arithmetic) for x in intervals(mesh))
        return Fun._of(Piecewise(*resolving(lambda: on_mesh(sources, tol))))
    return OpenFun._from(graded)


@with_ends.register(object, tuple, object)
def _made(f: object, mesh: Mesh, tol: Number) -> Fun | None:
    if isinstance(f, Fun):
        return _restricted(f, mesh, tol)
    if is_number(f) or not callable(f):
        if is_bounded(mesh):
            return None
        value = given(f, "the first argument of Fun, unless it is callable,")
        return OpenFun._from(Graded(Constant(value), mesh, working()))
    require_arity(f, 1)
    traced = _traced(f, mesh)
    graded = replace(traced, tol=tol) if traced else Graded(Called(f, mesh), mesh, working(), tol)
    if is_bounded(mesh):
        with suppress(InflaError):
            if _is_singular(graded):
                return OpenFun._from((traced and graded) or replace(graded, formula=graded.table))
        return None
    for side in (0, -1):
        if (law := graded.law(side)) and not law.has_limit:
            require_law(law, mesh[side])
    return OpenFun._from(graded if traced else replace(graded, formula=graded.table))


@with_ends.register(tuple)
def _identity(mesh: Mesh) -> Fun:
    return variable(mesh)


def _image(operator: Operator, f: Fun | Number) -> Fun | Number:
    """A simple operator or functional, applied to a function or to the number that one gave."""
    if isinstance(operator, FunCoefficient):
        return operator.fun * f
    if isinstance(operator, (Integral, Antiderivative)):
        return f.integral() if isinstance(operator, Integral) else f.cumsum()
    if isinstance(operator, Derivative):
        return f.diff(operator._order) if isinstance(f, Fun) else 0
    if isinstance(operator, Evaluation):
        return f.diff(operator._order)(operator._place(f._mesh), side=operator._side)
    raise OpenEndError(
        f"{type(operator).__name__} needs a series, and does not act on a Fun with a singular or "
        "infinite end. Take Fun(f, (a, b)) on a shorter interval."
    )


@with_ends.register(Operator, list)
def _applied(operator: Operator, functions: list[Fun]) -> object:
    found: list[Number] = by_rows(operator, functions, partial(interpreted, simple=_image))
    if operator._signature.rows:
        found = [x if isinstance(x, Fun) else functions[0] * 0 + x for x in found]
    return found[0] if len(found) == 1 else Several(found)
