"""The records of formulas: lists of steps, each of which refers only to earlier ones."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy

from infla.functions.composition import Composed
from infla.functions.ends.deflation import HIGHEST, Deflated
from infla.functions.ends.graded import Graded
from infla.functions.ends.tables import Table
from infla.functions.formula import MAX_STEPS, Constant, Formula, Levels, Line, Part, Step
from infla.functions.open_fun import OpenOuter
from infla.functions.outer import Known, Outer, Staircase
from infla.functions.piecewise import Piecewise
from infla.operators.numbers import DOUBLE
from infla.storage.archive import Json
from infla.storage.numerals import Packer, Unpacker, number_of, text_of
from infla.storage.series import pack_pieces, pack_stretch, points_in, unpack_pieces, unpack_stretch

LONGEST = 16 * MAX_STEPS  # evaluations of a step that a formula may take, far above any of ours
DEEPEST = 2 * MAX_STEPS  # likewise, steps inside one another


class UnnamedError(Exception):
    """A formula has a step that the format has no name for."""


def _ufunc_named(name: str) -> np.ufunc | None:
    """One of NumPy's or of scipy.special's."""
    found = vars(np).get(name) or vars(scipy.special).get(name)
    return (
        found if isinstance(found, np.ufunc) and found.nout == 1 and not found.signature else None
    )


def _name_of(ufunc: np.ufunc) -> str:
    for name in (ufunc.__name__, *vars(scipy.special)):
        if _ufunc_named(name) is ufunc:
            return name
    raise UnnamedError


class FormulaPacker:
    """Gathers `steps`. A formula that is used twice stands once."""

    def __init__(self, packer: Packer) -> None:
        self.packer, self.steps, self._places = packer, list[Json](), dict[int, int]()

    def place(self, formula: Formula) -> int:
        """The index of a formula's last step."""
        if id(formula) not in self._places:
            self.steps.append(self._record(formula))
            self._places[id(formula)] = len(self.steps) - 1
        return self._places[id(formula)]

    def _outer(self, outer: Outer) -> Json:
        if isinstance(outer, Known):
            beyond = outer.extended and list(map(text_of, outer.extended))
            return {"pieces": pack_pieces(outer.function.pieces, self.packer), "beyond": beyond}
        if isinstance(outer, Staircase):
            return {"ufunc": _name_of(outer.ufunc)}
        if isinstance(outer, OpenOuter):
            return {
                "of": self.place(outer.function.formula),
                "domain": list(map(text_of, outer.function.mesh)),
            }
        raise UnnamedError

    def _record(self, x: Formula) -> Json:
        array = self.packer.array
        if isinstance(x, Line):
            return {
                "step": "line",
                "slope": text_of(x.slope),
                "root": text_of(x.root),
                "doubt": text_of(float(x.doubt)),
            }
        if isinstance(x, Constant):
            return {"step": "constant", "value": text_of(x.value)}
        if isinstance(x, Step):
            operands = [self.place(y) if isinstance(y, Formula) else text_of(y) for y in x.operands]
            return {
                "step": "ufunc",
                "name": _name_of(x.ufunc),
                "operands": operands,
                "hints": array(x.marks),
            }
        if isinstance(x, Part):
            return {"step": "imag" if x.is_imaginary else "real", "of": self.place(x.formula)}
        if isinstance(x, Levels):
            return {"step": "levels", "pieces": pack_pieces(x.pieces, self.packer)}
        if isinstance(x, Table):
            return {
                "step": "table",
                "stretches": [pack_stretch(y, self.packer) for y in x.stretches],
            }
        if isinstance(x, Deflated):
            quotient = pack_stretch(x.quotient, self.packer)
            return {
                "step": "zero",
                "of": self.place(x.formula),
                "order": x.order,
                "quotient": quotient,
            }
        if isinstance(x, Composed):
            outer = self._outer(x.outer)
            return {
                "step": "composition",
                "outer": outer,
                "of": self.place(x.inner),
                "hints": array(x.marks),
            }
        raise UnnamedError


def pack_formula(formula: Formula, packer: Packer) -> Json:
    """Its steps, of which the last gives it."""
    own = FormulaPacker(packer)
    own.place(formula)
    return own.steps


def _unpack_outer(record: Json, earlier: Callable[[Json], Formula], unpacker: Unpacker) -> Outer:
    if "pieces" in record:
        beyond = record["beyond"] and (
            number_of(record["beyond"][0]),
            number_of(record["beyond"][1]),
        )
        return Known(Piecewise(unpack_pieces(record["pieces"], unpacker)), beyond)
    if "ufunc" in record:
        return Staircase(_checked_ufunc(record["ufunc"], 1))
    return OpenOuter(Graded(earlier(record["of"]), points_in(record["domain"]), DOUBLE))


def _checked_ufunc(name: str, count: int) -> np.ufunc:
    if (ufunc := _ufunc_named(name)) is None or ufunc.nin != count:
        raise ValueError(f"neither NumPy nor SciPy has a ufunc {name!r:.40} of {count} operand(s)")
    return ufunc


def _unpack_step(record: Json, earlier: Callable[[Json], Formula], unpacker: Unpacker) -> Formula:
    match record["step"]:
        case "line":
            slope, root, doubt = (number_of(record[x]) for x in ("slope", "root", "doubt"))
            return Line(Fraction(slope), Fraction(root), float(doubt))
        case "constant":
            return Constant(number_of(record["value"]))
        case "ufunc":
            operands = tuple(
                earlier(x) if type(x) is int else number_of(x) for x in record["operands"]
            )
            steps = 1 + sum(x.steps for x in operands if isinstance(x, Formula))
            ufunc = _checked_ufunc(record["name"], len(operands))
            return Step(ufunc, operands, steps, unpacker.array(record["hints"], 1, DOUBLE))
        case "real" | "imag":
            return Part(earlier(record["of"]), record["step"] == "imag")
        case "levels":
            return Levels(unpack_pieces(record["pieces"], unpacker))
        case "table" if len(record["stretches"]) in (1, 2):
            return Table(tuple(unpack_stretch(x, unpacker) for x in record["stretches"]))
        case "zero" if 0 < record["order"] <= HIGHEST:
            return Deflated(
                earlier(record["of"]),
                int(record["order"]),
                unpack_stretch(record["quotient"], unpacker),
            )
        case "composition":
            outer = _unpack_outer(record["outer"], earlier, unpacker)
            return Composed(
                outer, earlier(record["of"]), unpacker.array(record["hints"], 1, DOUBLE)
            )
    raise ValueError("a formula has an unknown step")


def unpack_formula(records: Json, unpacker: Unpacker) -> Formula:
    """The inverse of `pack_formula`."""
    found: list[Formula] = []
    costs, depths = list[int](), list[int]()

    def earlier(index: Json) -> Formula:
        if not 0 <= index < len(found):
            raise ValueError("a formula refers to a step that it does not have")
        costs[-1], depths[-1] = costs[-1] + costs[index], max(depths[-1], depths[index] + 1)
        if costs[-1] > LONGEST or depths[-1] > DEEPEST:
            raise ValueError("a formula claims a huge number of steps")
        return found[index]

    for record in records:
        costs.append(1)
        depths.append(0)
        found.append(_unpack_step(record, earlier, unpacker))
    return found[-1]
