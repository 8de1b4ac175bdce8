"""Which continuity a user's condition at a breakpoint takes the place of."""

from __future__ import annotations

from collections import Counter
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

from infla.operators.numbers import Number, show
from infla.operators.numbers.domains import Mesh
from infla.operators.numbers.errors import IllPosedError, warn

Quantity: TypeAlias = tuple[int, int]  # the order of a derivative, and the unknown

_GUESSES: ContextVar[list[str] | None] = ContextVar("infla.guesses", default=None)


class Sided(NamedTuple):
    """A condition's weights on the left and on the right of a breakpoint."""

    knot: int
    left: dict[Quantity, Number]
    right: dict[Quantity, Number]


class Claim(NamedTuple):
    """The quantities that a condition names at a knot, from the highest down."""

    is_one_sided: bool
    knot: int
    named: list[Quantity]

    @staticmethod
    def of(condition: Sided) -> Claim:
        """It names what it reads with opposite signs on the two sides; else all that it reads."""
        knot, left, right = condition
        both = [x for x in left if x in right and (left[x] or right[x])]
        jumps = [x for x in both if (left[x] * right[x].conjugate()).real <= 0]
        return Claim(not both, knot, sorted(jumps or both or {*left, *right}, reverse=True))


class Guesses:
    """A block that warns, once, if the conditions of what it solves leave open what may jump."""

    def __enter__(self) -> None:
        self.messages: list[str] = []
        self.token = _GUESSES.set(self.messages)

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        _GUESSES.reset(self.token)
        if self.messages and error:
            error.add_note(f"Note that {self.messages[0]}")
        elif self.messages:
            warn(self.messages[0])


def _note_guess(freed: Quantity) -> None:
    message = (
        "in a system, a condition on one side of a point does not say what may jump there. "
        f"Derivative {freed[0]} of unknown {freed[1] + 1} was freed, or the flux that holds it. To "
        "choose, add a condition such as v.jump(x) or v.jump(x, order=1) for each thing that stays "
        "continuous, unless the others make it so."
    )
    if (guesses := _GUESSES.get()) is None:
        warn(message)
    elif not guesses:
        guesses.append(message)


def _leading(condition: Sided) -> set[Quantity]:
    """The highest derivative of each unknown in it."""
    orders = {j: k for k, j in sorted({*condition.left, *condition.right})}
    return {(k, j) for j, k in orders.items()}


def _preferences(claim: Claim, joins: list[set[Quantity]]) -> tuple[list[Quantity], int]:
    """What a claim would free, from its first choice on; and how many of those are no guess.

    One equation pairs each derivative with a conjugate, whose order adds up with its own to the
    highest. In a system, nothing tells which equation takes the reaction to a constraint.
    """
    if not claim.is_one_sided:
        return claim.named, len(claim.named)
    (order, unknown), *others = claim.named
    last = sorted({q for join in joins for q in join}, reverse=True)
    top = max((k for k, j in last if j == unknown), default=0)
    foreign = [k for join in joins if all(j != unknown for _, j in join) for k, _ in join]
    if max(foreign, default=-1) < min(top, 1):  # those of order 0 may be parameters
        own = [(order, unknown), (top - order, unknown), *others, *last]
        return own, len(own)
    return [*claim.named, *last], int(all(j == unknown for _, j in others))


def replacements(
    automatic: list[Sided], stated: list[Sided], counts: tuple[int, int], mesh: Mesh
) -> list[int]:
    """The indices of the automatic conditions that the user's own replace.

    A condition replaces the continuity of the quantity whose jump it names. One that reads a single
    side frees what it reads or, if that is taken, the conjugate: a support frees the shear, and a
    hinge the slope.

    Parameters
    ----------
    counts
        The surplus of conditions, without which one on a single side replaces nothing; and how
        many conditions the ends can stand in for, as they do for the other side of a support.
    """
    leading, (surplus, spare) = list(map(_leading, automatic)), counts
    claims = sorted(map(Claim.of, stated), key=lambda x: (x.is_one_sided, len(x.named)))
    firsts = Counter((x.knot, *x.named[:1]) for x in claims)
    replaced: list[int] = []
    guessed: list[tuple[int, Quantity]] = []
    for claim in claims:
        is_paired = firsts[claim.knot, *claim.named[:1]] > 1
        if claim.is_one_sided and len(replaced) >= surplus + spare * is_paired:
            continue
        here = [i for i, x in enumerate(automatic) if x.knot == claim.knot]
        wanted, sure = _preferences(claim, [leading[i] for i in here])
        free = sorted(set(here) - set(replaced), key=lambda i: (len(leading[i]), i))
        matches = [(rank, i) for rank, q in enumerate(wanted) for i in free if q in leading[i]]
        if not matches:
            raise IllPosedError(
                f"a jump condition at x = {show(mesh[claim.knot])} has no continuity left to "
                "replace. An equation of order N takes at most one for each derivative below N."
            )
        rank, index = matches[0]
        replaced.append(index)
        guessed += [(claim.knot, wanted[rank])] * (rank >= sure)
    kept = {x.knot for i, x in enumerate(automatic) if i not in replaced}
    if doubtful := [quantity for knot, quantity in guessed if knot in kept]:
        _note_guess(doubtful[0])
    return replaced
