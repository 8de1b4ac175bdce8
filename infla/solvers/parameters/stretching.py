"""A function on one interval, as the same function of the place in another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import cast

from infla.functions.ends.tables import Stretch, Table, rays_of
from infla.functions.fun import Fun
from infla.functions.open_fun import OpenFun
from infla.functions.piecewise import Piecewise
from infla.operators.numbers.domains import Mesh, Point, intervals, point
from infla.operators.spaces.series import Pieces, mesh_from
from infla.solvers.solutions import Solution


def _on(pieces: Pieces, knots: Sequence[Point]) -> Pieces:
    return tuple(
        replace(x, space=x.space.on(own), recipe=None)
        for x, own in zip(pieces, intervals(tuple(knots)))
    )


def _stretched_table(table: Table, ends: Mesh) -> Table:
    stretches = []
    for x, ray in zip(table.stretches, rays_of(ends)):
        factor = ray.length / x.ray.length if ray.length < math.inf else 1
        knots = [
            ray.length if t == x.ray.length else float(t) * factor for t in mesh_from(x.pieces)
        ]
        near, far = (y and replace(y, edge=y.edge * factor) for y in (x.near, x.far))
        stretches.append(Stretch(ray, _on(x.pieces, knots), near, far))
    return Table(tuple(stretches))


def stretched(f: Fun, ends: Mesh) -> Fun:
    """f between other finite ends. Its knots are rounded to its own precision."""
    (a, *_, b), arithmetic = f._mesh, f._open.arithmetic if f._open else f._pieces[0].arithmetic
    if (a, b) == ends:
        return f
    start, factor = (
        Fraction(ends[0]),
        (Fraction(ends[1]) - Fraction(ends[0])) / (Fraction(b) - Fraction(a)),
    )
    moved = {
        x: point(arithmetic.number(start + (Fraction(x) - Fraction(a)) * factor)) for x in f._mesh
    }
    moved.update({a: ends[0], b: ends[1]})
    if f._open:
        table = _stretched_table(f._open.table, ends)
        return type(cast(OpenFun, f))._from(
            replace(f._open, formula=table, mesh=tuple(moved.values()))
        )
    cuts = {moved[x]: tol for x, tol in f._parts.cuts.items()}
    return (Solution if isinstance(f, Solution) else Fun)._of(
        Piecewise(_on(f._pieces, list(moved.values())), cuts)
    )
