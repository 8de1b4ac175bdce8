"""One run through time: a state, and the simplified Newton iteration that gives its next stages."""

from __future__ import annotations

from typing import Generic

import numpy as np

from infla.operators.numbers import Array
from infla.operators.numbers.errors import IllPosedError
from infla.problems.time.program import Law
from infla.solvers.time.radau import along_time, radau
from infla.solvers.time.scheme import Carry, Coefficients, Grid, L, Resolvents

MOST_ITERATIONS = 14
SLOW, DIVERGING = 0.15, 0.9  # contractions that call for a new matrix; and for a shorter step
STALE = 0.02  # the relative change of a coefficient at which the factors are made anew
DECAY = 16  # that the terms in time are trusted with, from the last but one to the last
NOISY = 16  # times the sample of rounding: a correction that may be nothing else
LEAST_CONTRACTION = 1e-4  # that is taken on trust for a first correction
TINY = float(np.finfo(float).tiny) ** 0.75  # the least scale


def units(scale: Array) -> Array:
    """Scales, where one that is still zero takes the largest."""
    return np.where(scale > TINY, scale, scale.max() if scale.max() > TINY else 1)


class Run(Generic[L]):
    """A grid with a method.

    Attributes
    ----------
    last
        The values at the nodes of the last step, or None before the first.
    noise
        For each unknown, a sample of what rounding does in a step.
    contraction
        The factor by which Newton's corrections last fell.
    """

    def __init__(self, grid: Grid[L], stages: int) -> None:
        self.grid, self.method, self.state = grid, radau(stages), grid.start()
        self.last: Array | None = None
        self.noise, self.contraction = np.zeros(self.state.shape[1]), 1 / 2
        self.coefficients: Coefficients = {}
        self.is_defined = True
        self.iterations = self.work = self._constraints = 0
        self._factored: tuple[bool, Coefficients, Resolvents] | None = None

    def move(self, layout: L, carry: Carry | None) -> None:
        """Go on another layout. With no `carry`, the state is still the initial one."""
        self.grid, self._factored = self.grid.on(layout), None
        self.state = carry(self.state) if carry else self.grid.start().astype(self.state.dtype)
        self.last = carry(self.last) if carry and self.last is not None else None

    @property
    def resolvents(self) -> Resolvents:
        """The last factorisation."""
        assert self._factored
        return self._factored[2]

    def _factor(self, laws: list[Law], step: float, stages: Array, scale: Array) -> None:
        """Linearise about the mean of the stages, unless the last factors will do."""
        self.coefficients = self.grid.coefficients(laws, stages)
        a = {key: x.mean(axis=0) for key, x in self.coefficients.items()}
        known, is_complex = a | {("step",): np.array(step)}, np.iscomplexobj(stages)
        if (
            self._factored
            and self._factored[0] == is_complex
            and _is_near(self._factored[1], known)
        ):
            return
        shifts = self.method.shifts[: None if is_complex else self.method.stages // 2] / step
        pencil = self.grid.pencil(a, units(scale))
        self._factored = is_complex, known, Resolvents(pencil, shifts, units(scale))
        self.work += len(shifts) * (pencil.blocks.size + pencil.border.size)

    def _solved(self, rates: Array, constraints: Array) -> Array:
        """The stages' system, taken apart by the method's eigenvectors (Butcher, 1976)."""
        count, method = self.resolvents.count, self.method
        duals = method.duals[:count]
        parts = self.resolvents(along_time(duals, rates), duals @ constraints)
        whole = along_time(method.vectors[:, :count], parts)
        self.work += whole.size
        return whole if count == method.stages else 2 * whole.real

    def solve(
        self, laws: list[Law], step: float, guess: Array, scale: Array, tol: float, floor: Array
    ) -> Array | None:
        """The values at a step's nodes, from a guess of the increments; None if Newton fails."""
        try:
            increments = self._iterated(laws, step, guess, scale, tol, floor)
        except IllPosedError:  # the matrix is singular, or has overflowed
            increments = None
        if increments is None:
            self._factored = None
            return None
        return np.concatenate([self.state[None], self.state + increments])

    def _iterated(
        self, laws: list[Law], step: float, z: Array, scale: Array, tol: float, floor: Array
    ) -> Array | None:
        sup, before, is_stale, renewals = self.grid.layout.sup, np.inf, True, 0
        for self.iterations in range(1, MOST_ITERATIONS + 1):
            rates, constraints = self.grid.residual(laws, stages := self.state + z)
            if np.result_type(rates, constraints) != stages.dtype:
                self.state = self.state + 0j
                stages, is_stale = self.state + z, True
            self.is_defined = bool(np.isfinite(rates).all() and np.isfinite(constraints).all())
            if not self.is_defined:
                return None
            if is_stale:
                self._constraints = constraints.shape[1]
                self._factor(laws, step, stages, scale)
            change = self._solved(rates - along_time(self.method.slopes / step, z), -constraints)
            z = z + change
            if self.iterations == 1:
                sizes = np.abs(self.state + z).max(axis=0)
                self.noise = sup(self.resolvents.noise(sizes))
                scale = np.maximum(scale, sup(self.state + z[-1]))
            allowed = np.maximum(tol * scale, np.maximum(floor, self.noise)) + TINY
            size = float((sup(change) / allowed).max())
            ratio = size / before
            if self.iterations > 1 and size > 1:
                self.contraction = (
                    ratio if self.iterations > 2 else max(ratio, self.contraction / 2)
                )
            theta = min(max(self.contraction, LEAST_CONTRACTION), DIVERGING)
            if size * min(1, theta / (1 - theta)) <= 1:
                return z
            if (
                ratio > DIVERGING
                and (sup(change) <= NOISY * np.maximum(floor, self.noise) + allowed).all()
            ):
                return z
            is_stale = ratio > SLOW and renewals < 2
            if ratio > DIVERGING and (renewals or ratio > 1 / SLOW):
                return None
            before, renewals = size, renewals + is_stale
        return None

    def last_terms(self, values: Array) -> Array:
        """About what each unknown's series in time cuts off."""
        terms = along_time(self.method.series[-2:], values - values[0])
        before, last = map(self.grid.layout.sup, terms)
        return np.asarray(np.maximum(last, before / DECAY))

    def defect(self, laws: list[Law], values: Array, times: Array, step: float) -> Array:
        """The effect on each unknown of the largest of F - u_t, at some times of a step."""
        increments, weights = values - values[0], self.method.interpolation(times)
        slopes = along_time(weights @ self.method.derivative / step, increments)
        rates, constraints = self.grid.residual(laws, values[0] + along_time(weights, increments))
        self.work += rates.size
        parts = np.nan_to_num(rates - slopes, posinf=0, neginf=0), np.nan_to_num(constraints)
        defects, misses = (np.take_along_axis(x, np.abs(x).argmax(axis=0)[None], 0) for x in parts)
        count = self.resolvents.count
        return self.grid.layout.sup(
            self.resolvents(defects.repeat(count, 0), misses.repeat(count, 0))
        )

    def carried(self, disturbance: Array, step: float) -> Array:
        """The stages of a small disturbance, under the step that was just solved."""
        rates = np.multiply.outer(self.method.slopes.sum(axis=1) / step, disturbance)
        return self._solved(rates, np.zeros((len(rates), self._constraints)))


def _is_near(a: Coefficients, b: Coefficients) -> bool:
    return a.keys() == b.keys() and all(
        (np.abs(a[key] - x) <= STALE * np.abs(x)).all() for key, x in b.items()
    )
