"""Points of a branch, and the curve through them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple, cast

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from infla.adaptive.qr import SingularError
from infla.functions.fun import Fun
from infla.operators.numbers import DOUBLE, Array, Number, largest
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.errors import ConvergenceError
from infla.operators.numbers.precision import HALF
from infla.solvers.nonlinear.iterates import bare
from infla.solvers.nonlinear.newton import NewtonError
from infla.solvers.parameters.avoiding import points_on
from infla.solvers.parameters.bordering import Bordered, Numbers, State

GRID = 48  # points at which solutions are compared, beside their own knots
NEAREST = 4  # points of the branch that give its curve
JOINED = 1e-7  # the tolerance of a guess that is made from solutions in pieces
CLOSE = 0.2  # of a step: the most by which a solution may miss its forecast, and be on the branch


class Pivot(NamedTuple):
    """A coordinate of the branch: a number by its name, or an unknown's value at a point."""

    which: str | int
    x: float = 0

    def of(self, functions: Sequence[Number], numbers: Numbers) -> Number:
        """Its value."""
        return numbers[self.which] if isinstance(self.which, str) else functions[self.which](self.x)


@dataclass(eq=False)
class Station:
    """A solution, and the length of the branch up to it."""

    state: State
    s: float


def _combined(weights: Array, functions: Sequence[Fun]) -> Fun:
    """A sum that does not gather the cuts of all its terms."""
    mesh = functions[0]._stated
    if not functions[0]._open and any(f._parts.cuts or f._stated != mesh for f in functions):
        return Fun(
            lambda x: sum(w * f(x) for w, f in zip(weights, functions)),
            (mesh[0], mesh[-1]),
            tol=JOINED,
        )
    plain = [f if f._open else bare(f) for f in functions]
    return cast(Fun, reduce(add, (f * w for w, f in zip(weights.tolist(), plain))))


def _weights(stations: Sequence[Station], s: float) -> Array:
    """Lagrange's."""
    places = np.array([x.s for x in stations])
    gaps, own = places[:, None] - places, np.eye(len(places), dtype=bool)
    return np.asarray(np.where(own, 1, (s - places) / np.where(own, 1, gaps)).prod(axis=1))


def forecast(stations: Sequence[Station], s: float) -> State:
    """The point at s on the polynomial through some."""
    weights, states = _weights(stations, s), [x.state for x in stations]
    numbers = {name: weights @ [x.numbers[name] for x in states] for name in states[0].numbers}
    return State([_combined(weights, own) for own in zip(*(x.functions for x in states))], numbers)


def turning_points(curve: Polynomial) -> list[float]:
    """The real zeros of its slope."""
    return [x.real for x in np.array(curve.deriv().roots(), complex).tolist() if not x.imag]


class Path:
    """The stations of a branch along which the number `name` varies.

    Attributes
    ----------
    units
        For each unknown and number, the change in it that counts as a length of 1. It is how far
        that has moved along the branch, and not its size, which may be mostly an offset.
    sizes
        Theirs at the start.
    """

    def __init__(self, problem: Bordered, name: str, first: State, width: float) -> None:
        self.problem, self.name, self.stations = problem, name, [Station(first, 0)]
        self.grid = points_on(first.functions, GRID)
        self.sizes: dict[str | int, float] = {
            j: float(largest(u(self.grid))) for j, u in enumerate(first.functions)
        }
        self.sizes.update((x, float(abs(y))) for x, y in first.numbers.items() if x != name)
        share = max(problem.request.options.tol or 0, DOUBLE.eps) ** HALF
        self.units = {key: x * share for key, x in self.sizes.items()} | {name: width}

    def widen(self, state: State) -> None:
        """Raise the units to a solution's distances from the first."""
        for (key, _), change in self.changes(self.stations[0].state, state).items():
            self.units[key] = max(self.units[key], change * (key != self.name))

    def value(self, station: Station) -> float:
        """That of the number that varies."""
        return float(station.state.numbers[self.name].real)

    def changes(self, a: State, b: State) -> dict[Pivot, float]:
        """The largest change in each unknown and number, and where it is."""
        found = {Pivot(x): float(abs(y - a.numbers[x])) for x, y in b.numbers.items()}
        for j, (u, v) in enumerate(zip(a.functions, b.functions)):
            knots = DOUBLE.array([x for f in (u, v) if not f._open for x in f._mesh[1:-1]])
            gaps = np.abs(v(x := np.append(self.grid, knots)) - u(x))
            found[Pivot(j, float(x[gaps.argmax()]))] = float(gaps.max())
        return found

    def apart(self, a: State, b: State) -> tuple[float, Pivot]:
        """The distance, and the coordinate that changes most. A unit is never below rounding."""
        floor = max(x for key, x in self.units.items() if key != self.name) * DOUBLE.eps**HALF or 1
        own = {
            key: x / max(self.units[key.which], floor * (key.which != self.name))
            for key, x in self.changes(a, b).items()
        }
        return math.hypot(*own.values()), max(own, key=own.__getitem__)

    def around(self, s: float, among: Sequence[Station] = ()) -> list[Station]:
        """The stations nearest a place."""
        return sorted(among or self.stations, key=lambda x: abs(x.s - s))[:NEAREST]

    def curve(self, stations: Sequence[Station]) -> Polynomial:
        """The varying number, as the polynomial in the length through some stations."""
        places, values = np.array([(x.s, self.value(x)) for x in stations]).T
        rise = Polynomial.fit(places, values - values[0], len(places) - 1)
        return cast(Polynomial, rise + values[0])

    def corrected(self, start: State, pivot: Pivot) -> State:
        """The solution that shares a coordinate with a rough one."""
        problem, goal = self.problem, pivot.of(start.functions, start.numbers)
        if pivot.which == self.name:
            return problem.solved(problem.posed(start, known := {self.name: goal}), known)
        return problem.solved(problem.posed(start, {}, lambda *own: pivot.of(*own) - goal), {}, 1)

    def between(self, a: Station, b: Station, s: float, among: Sequence[Station]) -> Station:
        """The station at about s, which lies between two."""
        length, pivot = self.apart(a.state, b.state)
        start = forecast(self.around(s, among), s)
        if (
            self.apart(start, found := self.corrected(start, pivot))[0]
            > CLOSE * length + DOUBLE.eps**HALF
        ):
            raise ConvergenceError("the branch was lost between two of its points.")
        return Station(found, s)

    def crossing(self, a: Station, b: Station, value: float) -> Station:
        """The station between two at which the number has a value that lies between theirs."""
        known = list(self.stations)
        for _ in range(DOUBLE.bits):
            near = [a, b, *(x for x in self.around((a.s + b.s) / 2, known) if x not in (a, b))][
                :NEAREST
            ]
            curve, (low, high) = self.curve(near) - value, sorted((a.s, b.s))
            s = (
                scipy.optimize.brentq(curve, low, high, xtol=TINY)
                if curve(low) * curve(high) < 0
                else (low + high) / 2
            )
            start = forecast(near, s)
            start = start._replace(numbers={**start.numbers, self.name: value})
            with suppress(NewtonError, SingularError):
                found, room = (
                    self.corrected(start, Pivot(self.name)),
                    min(self.apart(start, x.state)[0] for x in (a, b)),
                )
                if self.apart(start, found)[0] <= CLOSE * room + DOUBLE.eps**HALF:
                    return Station(found, s)
            margin = (high - low) / 16
            known.append(
                middle := self.between(a, b, min(max(s, low + margin), high - margin), near)
            )
            a, b = (
                (middle, b)
                if (self.value(middle) - value) * (self.value(a) - value) > 0
                else (a, middle)
            )
        raise ConvergenceError("the branch was lost between two of its points.")

    def fold(self, index: int) -> Station:
        """The turning point beside a station whose value is beyond both its neighbours'.

        The value is flat there, so that half the digits of the place give all of its own.
        """
        before, best, after = self.stations[index - 1 : index + 2]
        way, known = np.sign(self.value(best) - self.value(before)), self.around(best.s)
        pivot = self.apart(
            *(x.state._replace(numbers={**x.state.numbers, self.name: 0}) for x in (before, after))
        )[1]
        known = [
            Station(x.state, float(pivot.of(*x.state[:2]).real)) for x in (before, best, after)
        ]
        ends, best, lengths = [known[0].s, known[2].s], known[1], [before.s, best.s, after.s]
        scale = scipy.interpolate.interp1d([x.s for x in known], lengths)
        for _ in range(DOUBLE.digits):
            curve = self.curve(near := self.around(best.s, known))
            places = [x for x in turning_points(curve) if min(ends) < x < max(ends)]
            s = max(places, key=lambda x: way * curve(x), default=best.s)
            gain = abs(curve.deriv(2)(s)) * (s - best.s) ** 2 / 2
            if gain <= DOUBLE.eps * abs(self.value(best)) / 4 + best.state.errors.get(
                self.name, 0
            ) / 16 and len(known) > len(lengths):
                break
            if any(s == x.s for x in known):
                break
            known.append(best := Station(self.corrected(forecast(near, s), pivot), s))
        return Station(best.state, float(scale(best.s)))
