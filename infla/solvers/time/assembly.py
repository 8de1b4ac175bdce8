"""The rows of the tau method, laid out so that each touches two neighbouring pieces at most."""

from __future__ import annotations

import numpy as np

from infla.operators.numbers import Array
from infla.solvers.time.scheme import Pencil


def assembled(
    rates: Array, kept: Array, joins: Array, conditions: Array, is_periodic: bool, scale: Array
) -> Pencil:
    """A constraint on several pieces is summed up from left to right, in a column of each."""
    shape, pieces, width = rates.shape[:3], len(rates), len(kept)
    (left, right), own = joins.reshape(2, -1, pieces, width), conditions.reshape(-1, pieces, width)
    places = pieces * width + np.arange(len(own) + len(left) * pieces)
    own_places, join_places = places[: len(own)], places[len(own) :].reshape(-1, pieces)
    if is_periodic:
        own, own_places = np.zeros_like(left), join_places[:, -1]
        own[:, -1] += right[:, -1]
        own[:, 0] -= left[:, 0]
    touched = np.asarray(own.any(axis=2))
    is_far = touched.sum(axis=1) > 1
    far, near, wide = own[is_far], touched[~is_far].argmax(axis=1), width + int(is_far.sum())

    def rows(*counts: int) -> Array:
        return np.zeros((*counts, 2, wide), rates.dtype)

    local, inner, sums, totals = (
        rows(len(near)),
        rows(len(left), pieces - 1),
        rows(len(far), pieces),
        rows(len(far)),
    )
    local[:, 0, :width] = own[~is_far, near]
    inner[..., 0, :width], inner[..., 1, :width] = right[:, :-1], -left[:, 1:]
    units = np.diag((np.abs(far) * np.repeat(scale, shape[2])).max(axis=(1, 2), initial=0))
    sums[:, 0, 0], sums[:, 1:, 1, :width] = np.hstack([far[:, 0], -units]), far[:, 1:]
    sums[:, 1:, 0, width:], sums[:, 1:, 1, width:] = units[:, None], -units[:, None]
    totals[:, 0, width:] = units
    each = np.arange(pieces)
    blocks = np.zeros((pieces, int(kept.sum()), wide), rates.dtype)
    blocks[..., :width] = rates.reshape(pieces, width, width)[:, kept]
    at = (
        near,
        np.tile(each[:-1], len(left)),
        np.tile((each - 1).clip(0), len(far)),
        each[[-1] * len(far)],
    )
    sources = (
        np.flatnonzero(np.tile(kept, pieces)),
        own_places[~is_far],
        join_places[:, :-1].ravel(),
        np.full(len(far) * pieces, -1),
        own_places[is_far],
    )
    return Pencil(
        blocks,
        np.vstack([x.reshape(-1, 2 * wide) for x in (local, inner, sums, totals)]),
        np.concatenate(at),
        np.eye(width, wide)[kept],
        0.0,
        np.concatenate(sources),
        (wide * each[:, None] + np.arange(width)).reshape(shape),
    )
