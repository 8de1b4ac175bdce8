"""follow: continuation by local parametrisation (Rheinboldt, 1980).

Each step fixes the coordinate that changes fastest, so that a fold is like any other point.
"""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from infla.adaptive.effort import QUICK_WORK, ExhaustedError, allowing
from infla.adaptive.progress import tick, watching
from infla.functions.construct import checked_tolerance
from infla.functions.fun import Data
from infla.operators.numbers import DOUBLE, Number, given, show, whole
from infla.operators.numbers.arithmetic import TINY
from infla.operators.numbers.domains import Domain
from infla.operators.numbers.errors import ConvergenceError, IllPosedError
from infla.operators.numbers.precision import working
from infla.problems.conditions import Listed
from infla.problems.dual import LinearisationError
from infla.problems.equations import Written
from infla.problems.replacing import Guesses
from infla.solvers.dispatch import Request
from infla.solvers.linear.method import ULTRASPHERICAL
from infla.solvers.linear.solver import Options
from infla.solvers.parameters.bordering import Bordered, checked_numbers
from infla.solvers.parameters.branch import Branch
from infla.solvers.parameters.orientation import keeps_orientation
from infla.solvers.parameters.path import (
    CLOSE,
    NEAREST,
    Path,
    Pivot,
    Station,
    forecast,
    turning_points,
)
from infla.solvers.parameters.results import warn_of_doubts
from infla.solvers.parameters.starts import first_solved
from infla.solvers.solutions import Solution

FIRST, LONGEST, SHORTEST = 4e-3, 0.5, 1e-9  # steps, in the path's units
AIMED = 0.08  # of a step: the miss of its forecast
GROWTH, RETREAT = 4, 0.25  # of a step: the most after a success, and after a failure
PINNED = 1e-4  # a step across which a change of orientation is taken for a true branch point
ASYMPTOTE = 1e-8  # of the interval: a distance from an edge that any crossing step would overshoot
STALE = (
    1 / 32
)  # of the last step: one so short may miss by its length, as the forecast's slope is old
ROOMY = 32  # times its first size: the most that an unknown's unit gains from its first slope
MAX_STEPS = 1000  # by default
DEARER = 8  # times the first solution's work: what a step may take, beyond that of any quick solve
AMPLE = 1e18  # an allowance that only counts


class Follower:
    """The steps along one branch, from the value `start` toward `stop`."""

    def __init__(self, problem: Bordered, name: str, start: float, stop: float) -> None:
        self.edges, self.width = sorted((start, stop)), stop - start
        with allowing(AMPLE) as allowance:
            self.path = Path(problem, name, first_solved(problem, {name: start}), abs(self.width))
        self.work = QUICK_WORK * problem.count + DEARER * (AMPLE - allowance.left)
        self.folds: list[Station] = []
        self.crossings: list[float] = []
        self.step, self.is_done, self._has_failed = FIRST, False, False

    def _second(self) -> Station | None:
        """A short step in the value, which two halves must confirm. It sets the first units."""
        path, first = self.path, self.path.stations[0]
        states = [first.state]
        for share in (0.5, 1):
            value = path.value(first) + share * self.step * self.width
            start = states[-1]._replace(numbers={**states[-1].numbers, path.name: value})
            states.append(path.corrected(start, Pivot(path.name)))
        for (key, _), change in path.changes(states[0], states[2]).items():
            if key != path.name:
                foreseen = min(change / self.step, ROOMY * path.sizes[key] or np.inf)
                path.units[key] = max(path.units[key], foreseen)
        length = path.apart(states[0], states[2])[0]
        miss = path.apart(
            forecast([first, last := Station(states[2], length)], length / 2), states[1]
        )[0]
        return last if miss <= AIMED * length else None

    def _next(self) -> Station | None:
        """A step on, or None if it cannot be trusted."""
        path, last = self.path, self.path.stations[-1]
        start = forecast(path.stations[1 - NEAREST :], last.s + self.step)
        length, pivot = path.apart(last.state, start)
        state = path.corrected(start, pivot)
        miss, found = (
            path.apart(start, state)[0],
            Station(state, last.s + path.apart(last.state, state)[0]),
        )
        turns = turning_points(path.curve([*path.stations[1 - NEAREST :], found]))
        is_wavy = len(turns) > 1 and all(last.s < x < found.s for x in turns)
        leeway = 1 if self.step < STALE * (last.s - path.stations[-2].s) else CLOSE
        if not miss <= leeway * length or (is_wavy and self.step > PINNED):
            return None
        if not keeps_orientation(path.problem, last.state, state, pivot):
            if self.step > PINNED:
                return None
            self.crossings.append((path.value(last) + path.value(found)) / 2)
        self.step *= min(math.sqrt(AIMED * length / (miss or TINY)), GROWTH)
        return found

    def _end_at_edge(self, index: int) -> None:
        """End the branch on the edge that it has passed just before a station."""
        path = self.path
        a, b = path.stations[index - 1 : index + 1]
        edge = min(max(path.value(b), self.edges[0]), self.edges[1])
        path.stations[index:] = [b if edge == path.value(b) else path.crossing(a, b, edge)]
        self.folds, self.is_done = [x for x in self.folds if x in path.stations], True

    def _take(self, station: Station) -> None:
        """Add a station, with any fold before it, and see whether the branch has ended."""
        path, stations = self.path, self.path.stations
        stations.append(station)
        path.widen(station.state)
        rises = np.diff(list(map(path.value, stations[-3:])))
        noise = sum(x.state.errors.get(path.name, 0) for x in stations[-3:])
        if (
            len(rises) > 1
            and rises[0] * rises[1] < 0
            and abs(rises).max() > noise
            and stations[-2] not in self.folds
        ):
            self.folds.append(fold := path.fold(len(stations) - 2))
            if abs(fold.s - stations[-2].s) < CLOSE * min(
                station.s - stations[-2].s, stations[-2].s - stations[-3].s
            ):
                del stations[-2]  # two stations so close would spoil the curve
            insort(stations, fold, key=lambda x: x.s)
        for index in range(max(len(stations) - 3, 1), len(stations)):
            if not self.edges[0] < path.value(stations[index]) < self.edges[1]:
                return self._end_at_edge(index)
        if self.folds:  # it has closed if its start lies on the last step
            first, (a, b) = stations[0].state, (x.state for x in stations[-2:])
            if (
                path.apart(a, first)[0] + path.apart(first, b)[0]
                <= (1 + AIMED**2) * path.apart(a, b)[0]
            ):
                stations[-1], self.is_done = (
                    Station(first, stations[-2].s + path.apart(a, first)[0]),
                    True,
                )
        return None

    def _nears_zero(self) -> bool:
        """Whether it runs along an edge at 0, which has no scale of its own to end the approach."""
        sizes = [abs(self.path.value(x)) for x in self.path.stations[-2:]]
        return 0 in self.edges and sizes[-1] < min(sizes[0], ASYMPTOTE * abs(self.width))

    def run(self, max_steps: int) -> None:
        """Step until the branch ends."""
        path, failure = self.path, "its steps miss their forecasts."
        while not self.is_done:
            here = f"{path.name} = {show(path.value(path.stations[-1]))}"
            tick(f"{len(path.stations)} solutions, {here}")
            if len(path.stations) > max_steps:
                raise ConvergenceError(
                    f"the branch has not ended after max_steps = {max_steps}, at {here}. It may "
                    "run off to infinity; otherwise raise max_steps."
                )
            if self._nears_zero():
                raise ConvergenceError(
                    f"the branch nears the edge 0 without reaching it: it is at {here}. End the "
                    "interval at a small value instead."
                )
            if self.step < SHORTEST:
                raise ConvergenceError(
                    f"the branch cannot be followed past {here}, where it may end, or blow up: "
                    f"{failure}"
                )
            try:
                with allowing(self.work):
                    station = self._next() if len(path.stations) > 1 else self._second()
            except (ConvergenceError, IllPosedError) as error:
                station, failure = None, str(error).splitlines()[0]
                if isinstance(error, LinearisationError):
                    raise
                self.step *= RETREAT ** (2 * isinstance(error, ExhaustedError) + self._has_failed)
                self._has_failed = True
            if station and all(
                cast(Solution, u).report.error < np.inf for u in station.state.functions
            ):
                self._take(station)
                self._has_failed = False
                self.step = min(self.step, LONGEST)
            else:
                self.step *= RETREAT


def follow(
    equation: Written,
    bc: Listed | Written = (),
    *,
    vary: Mapping[str, tuple[float, float]],
    domain: Domain | None = None,
    guess: Data | Sequence[Data] | None = None,
    parameters: Mapping[str, Number] | None = None,
    tol: Number = None,
    max_steps: int = MAX_STEPS,
    progress: bool | None = None,
) -> Branch:
    """Follow the solutions of F(u, value) = 0 as a number varies, round any folds.

    The steps choose themselves. One is taken only if it lands near its forecast, and the bordered
    Jacobian's determinant keeps its sign.

    Parameters
    ----------
    equation, bc, domain, guess, parameters, tol, progress
        As for `solve`. The number that varies is passed by name too, and may be an end.
    vary
        {name: (first, second)}. The branch starts at the first value and heads for the second. It
        ends on the edge where it leaves that interval, or when it closes.
    max_steps
        The most solutions on the way.

    Returns
    -------
    Branch
        With `values`, `solutions`, `folds` and `crossings`, and the methods `at` and `plot`.

    Raises
    ------
    ConvergenceError
        If it stops early. Its `partial` is the branch so far.

    Examples
    --------
    >>> import numpy as np
    >>> from infla import dirichlet, follow
    >>> bratu = lambda x, u, load: u.diff(2) + load * np.exp(u)
    >>> follow(bratu, dirichlet(0), vary={"load": (1, 4)}, domain=(0, 1)).folds.round(12).tolist()
    [3.513830719125]
    """
    if (
        not isinstance(vary, Mapping)
        or len(vary) != 1
        or np.shape(span := next(iter(vary.values()))) != (2,)
        or np.iscomplexobj(span)
    ):
        raise TypeError(
            'vary names one number and two real values, as in {"load": (0, 4)}, '
            f"but it is {vary!r:.60}."
        )
    ((name, values),) = vary.items()
    start, stop = (float(given(x, "a value in vary")) for x in values)
    numbers = checked_numbers(parameters or {}, "parameters", "its guess")
    if start == stop or name in numbers or not working().is_double:
        raise ValueError(
            "follow needs two different values of a name that is not in parameters=, and works "
            "in double precision."
        )
    options = Options(checked_tolerance(tol, DOUBLE), split=True)
    request = Request(equation, 0, bc, domain, guess, None, options, ULTRASPHERICAL)
    problem, max_steps = (
        Bordered(request, {**numbers, name: start}),
        whole(max_steps, "max_steps", 1),
    )
    with watching("following", progress), Guesses():
        follower = Follower(problem, name, start, stop)
        try:
            follower.run(max_steps)
        except (ConvergenceError, IllPosedError) as error:
            so_far = Branch(follower.path, follower.folds, follower.crossings)
            raise ConvergenceError(
                f"{error} The error's .partial is the branch so far.", so_far
            ) from None
    states = [x.state for x in follower.path.stations]
    warn_of_doubts(
        problem,
        max(
            states,
            key=lambda x: max(
                cast(Solution, u).report.error
                / (max(follower.path.units[j], follower.path.sizes[j]) or 1)
                for j, u in enumerate(x.functions)
            ),
        ),
    )
    return Branch(follower.path, follower.folds, follower.crossings)
