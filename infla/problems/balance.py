"""Units in which the unknowns of a system are of like size, by the balancing of Ward (1981).

The search compares the entries of a vector, so it would lose a displacement beside a stress.
"""

from __future__ import annotations

import numpy as np

from infla.operators.algebra import rules
from infla.operators.algebra.base import Operator
from infla.operators.algebra.blocks import Block, grid_of
from infla.operators.numbers import largest
from infla.operators.numbers.domains import intervals, require_bounded
from infla.problems.conditions import Conditions
from infla.problems.pencil import Pencil
from infla.problems.problem import Setting

LOPSIDED = 8  # the bits by which units must differ to be worth changing
FREE, IN_RANGE = 1e4, 900  # the weight that moves rows before units; the bits that units may span
COLUMNS = 8  # of a block, which show its size


def _sizes(operator: Operator, setting: Setting) -> dict[tuple[int, int], float]:
    """The size of each block's corner, on the longest piece that has any."""
    pieces, sizes = intervals(require_bounded(setting.mesh)), {}
    blocks = grid_of(operator, setting.mesh).items()
    for (i, j), part in sorted(blocks, key=lambda x: np.diff(pieces[x[0][1] % len(pieces)])[0]):
        space = setting.space.on(pieces[j % len(pieces)])
        if size := largest(rules.lower(part, space).block(range(2), range(COLUMNS))):
            sizes[i // len(pieces), j // len(pieces)] = size
    return sizes


def balanced(pencil: Pencil) -> Pencil:
    """The pencil with its unknowns scaled by powers of two.

    With a factor for each row, each unknown and the eigenvalue, the blocks' logarithms are made as
    small as they can be, in least squares.
    """
    count = len(pencil.units)
    if count == 1:
        return pencil
    fitted = [x for x, _ in pencil.conditions if x._signature.columns == count]
    entries = [
        (i + first, j, weight, np.log2(size))
        for first, weight, operator in [
            (0, 0, pencil.L),
            (0, 1, pencil.M),
            *((count + q, 0, x) for q, x in enumerate(fitted)),
        ]
        for (i, j), size in _sizes(operator, pencil.setting).items()
    ]
    factors = np.zeros((len(entries), 2 * count + len(fitted) + 1))
    for row, (i, j, weight, _) in zip(factors, entries):
        row[[j, count + i, -1]] = 1, FREE, FREE * weight
    bits = np.linalg.lstsq(factors, [-x[-1] for x in entries], rcond=None)[0][:count]
    if not LOPSIDED < np.ptp(bits) < IN_RANGE:
        return pencil
    units = 2.0 ** np.round(bits - bits.max())
    scaling = Block(np.diag(units).tolist())
    conditions: Conditions = [
        (x @ scaling if x._signature.columns == count else x, 0) for x, _ in pencil.conditions
    ]
    return Pencil(pencil.L @ scaling, pencil.M @ scaling, conditions, pencil.setting, tuple(units))
