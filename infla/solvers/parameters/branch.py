"""A branch of solutions, as users get it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from infla.display.branches import plot_branch
from infla.operators.numbers import Array, given, is_complex, show
from infla.solvers.parameters.avoiding import points_on
from infla.solvers.parameters.path import Path, Station
from infla.solvers.parameters.results import result_of, warn_of_doubts
from infla.solvers.solutions import packed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FINE = 257  # points at which a peak is sought


class Branch:
    """The solutions along a branch, which `follow` returns.

    Attributes
    ----------
    values
        Those of the number that varies, in order along the branch.
    solutions
        One for each, as `solve` would return it.
    folds
        The values at which the branch turns back. They are among `values`.
    crossings
        The values, to about four digits, at which it has gone straight across another branch.
    """

    def __init__(self, path: Path, folds: list[Station], crossings: list[float]) -> None:
        self._path, self._folds = path, folds
        self.values: Array = np.array(list(map(path.value, path.stations)))
        self.solutions: list[Any] = list(map(self._solution, path.stations))
        self.folds: Array = np.array(list(map(path.value, folds)))
        self.crossings: Array = np.array(crossings)

    def _solution(self, station: Station) -> object:
        return packed(result_of(self._path.problem, station.state, [self._path.name]))

    def at(self, value: float) -> list[Any]:
        """Every solution on the branch at a value, in order along it.

        Examples
        --------
        >>> import numpy as np
        >>> from infla import dirichlet, follow
        >>> bratu = lambda x, u, load: u.diff(2) + load * np.exp(u)
        >>> branch = follow(bratu, dirichlet(0), vary={"load": (1, 4)}, domain=(0, 1))
        >>> [round(float(u(0.5)), 6) for u in branch.at(2)]
        [0.328952, 2.895531]
        """
        path, value, found = self._path, float(given(value, "the value")), []
        gaps = self.values - value
        for fold in self._folds:  # it is known only so well
            if abs(path.value(fold) - value) <= fold.state.errors[path.name]:
                gaps[path.stations.index(fold)] = 0
        for i, station in enumerate(path.stations):
            if i and gaps[i - 1] * gaps[i] < 0:
                found.append(path.crossing(path.stations[i - 1], station, value))
                warn_of_doubts(path.problem, found[-1].state)
            elif not gaps[i]:
                found.append(station)
        return list(map(self._solution, found))

    def plot(self, measure: Callable[[Any], float] | None = None, ax: Axes | None = None) -> Axes:
        """Draw a measure of the solutions against the value, with the folds marked.

        By default it is the first unknown's value of largest size, with its sign.

        Examples
        --------
        >>> from infla import dirichlet, follow
        >>> branch = follow(lambda x, u, a: u.diff() + a * u, dirichlet(left=1), vary={"a": (0, 1)})
        >>> ax = branch.plot(lambda u: u(1))
        """
        path = self._path
        if measure:
            heights, label = np.array(list(map(measure, self.solutions)), float), "measure"
        else:
            values = np.array(
                [x.state.functions[0](points_on(x.state.functions, FINE)) for x in path.stations]
            )
            heights = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
            is_signed = (
                not is_complex(values)
                and not (
                    np.abs(np.diff(heights)) > 2 * np.abs(np.diff(values, axis=0)).max(axis=1)
                ).any()
            )
            heights, label = (heights, "peak of u") if is_signed else (np.abs(heights), "max |u|")
        lengths, folds = (
            np.array([x.s for x in path.stations]),
            [path.stations.index(x) for x in self._folds],
        )
        return plot_branch(lengths, self.values, heights, folds, (path.name, label), ax)

    def __repr__(self) -> str:
        notes = "".join(
            f", {name} at {', '.join(map(show, x))}"
            for name, x in (("folds", self.folds), ("crossings", self.crossings))
            if len(x)
        )
        span = f"{self._path.name} = {show(self.values[0])} to {show(self.values[-1])}"
        return f"Branch of {len(self.values)} solutions, from {span}{notes}"
