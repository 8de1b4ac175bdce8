"""save and load: the records of a Fun, a Fun2 and a Vector, with their reports."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numpy as np

from infla.functions.ends.graded import Graded
from infla.functions.fun import Fun, Indicator
from infla.functions.fun2 import Fun2, rectangle_of
from infla.functions.open_fun import OpenFun, OpenIndicator
from infla.functions.piecewise import Piecewise
from infla.operators.algebra import rules
from infla.operators.numbers import DOUBLE
from infla.operators.numbers.domains import point
from infla.operators.numbers.errors import InflaError
from infla.operators.numbers.noise import SAMPLES
from infla.operators.spaces.series import mesh_from
from infla.solvers.ends.tabling import OpenSolution
from infla.solvers.plane.solver import Solution2
from infla.solvers.report import Lazy, Report
from infla.solvers.solutions import SequenceSolution, Solution
from infla.storage import archive
from infla.storage.archive import FilePath, Json
from infla.storage.formulas import UnnamedError, pack_formula, unpack_formula
from infla.storage.numerals import Packer, Unpacker, arithmetic_in, number_of, text_of
from infla.storage.series import pack_pieces, points_in, unpack_pieces
from infla.vectors.entries import Entries
from infla.vectors.vector import Vector

ERRORS = "representation_error", "truncation_error", "rounding_error"


def _pack_report(report: Report, packer: Packer) -> Json:
    value = report.eigenvalue_error
    return {
        **{name: np.asarray(getattr(report, name)).tolist() for name in "nkm"},
        **{name: text_of(getattr(report, name)) for name in (*ERRORS, "cond")},
        "bits": report._arithmetic.bits,
        "data_bits": text_of(float(report._bits)),
        "size": text_of(report._arithmetic.number(report._size)),
        "grows": report._grows,
        "residuals": packer.array(np.asarray(report.residuals)),
        "parameter_errors": {name: text_of(x) for name, x in report.parameter_errors.items()},
        "iterations": list(map(text_of, report.iterations)),
        "eigenvalue_error": None if value is None else text_of(value),
    }


def _unpack_report(record: Json, unpacker: Unpacker) -> Report:
    arithmetic, value = arithmetic_in(record), record["eigenvalue_error"]
    n, k, m = (
        tuple(map(int, x)) if isinstance(x := record[name], list) else int(x) for name in "nkm"
    )
    report = Report(
        n,
        k,
        m,
        arithmetic,
        Lazy.of(number_of(record["cond"])),
        Lazy.of(unpacker.array(record["residuals"], 1)),
        _bits=float(number_of(record["data_bits"])),
        _grows=bool(record["grows"]),
        iterations=tuple(float(number_of(x)) for x in record["iterations"]),
        parameter_errors={x: number_of(y) for x, y in record["parameter_errors"].items()},
        eigenvalue_error=value and number_of(value),
    )
    size = arithmetic.number(number_of(record["size"]))
    return report._with([number_of(record[name]) for name in ERRORS], size)


def _pack_fun(f: Fun, packer: Packer) -> Json:
    record: Json = {"type": "fun", "comparison": isinstance(f, Indicator), "formula": None}
    formula = f._open.formula if f._open else f._parts.formula
    with suppress(UnnamedError):
        record["formula"] = formula and pack_formula(formula, packer)
    if not f._open:
        cuts = [[text_of(point(x)), text_of(tol or 0)] for x, tol in f._parts.cuts.items()]
        return {**record, "pieces": pack_pieces(f._pieces, packer), "cuts": cuts}
    return {
        **record,
        "type": "open fun",
        "formula": record["formula"] or pack_formula(f._open.table, packer),
        "domain": [text_of(point(x)) for x in f._open.mesh],
        "bits": f._open.arithmetic.bits,
        "tol": text_of(f._open.tol or 0),
    }


def _unpack_fun(record: Json, unpacker: Unpacker) -> Fun:
    formula = record["formula"] and unpack_formula(record["formula"], unpacker)
    kind = 1 if record["report"] else 2 * bool(record["comparison"])
    if record["type"] == "open fun":
        tol, mesh = number_of(record["tol"]) or None, points_in(record["domain"])
        graded = Graded(formula or unpack_formula([], unpacker), mesh, arithmetic_in(record), tol)
        return (OpenFun, OpenSolution, OpenIndicator)[kind]._from(graded)
    pieces = unpack_pieces(record["pieces"], unpacker)
    cuts = {number_of(x): number_of(tol) or None for x, tol in record["cuts"]}
    if not cuts.keys() <= set(mesh_from(pieces)[1:-1]):
        raise ValueError("a cut is not one of its knots")
    return (Fun, Solution, Indicator)[kind]._of(Piecewise(pieces, cuts, formula or None))


def _pack_fun2(f: Fun2, packer: Packer) -> Json:
    sides = [list(map(text_of, side)) for side in f._rectangle]
    return {
        "type": "fun2",
        "domain": sides,
        "coefficients": packer.array(f._c),
        "noise": packer.array(f._noise),
    }


def _unpack_fun2(record: Json, unpacker: Unpacker) -> Fun2:
    c, sample = (
        unpacker.array(record["coefficients"], 2, DOUBLE),
        DOUBLE.array(unpacker.array(record["noise"], 2)),
    )
    if not c.size or not sample.size:
        raise ValueError("a series is empty")
    rectangle = rectangle_of(tuple(map(points_in, record["domain"])))
    return (Solution2 if record["report"] else Fun2)._of(c, rectangle, sample)


def _pack_vector(v: Vector, packer: Packer) -> Json:
    if (entries := v._entries).rest:
        raise TypeError(
            "a Vector that is given by a function cannot be saved, as a file holds no code. Save "
            "as many entries as you need: Vector(v[:1000]).save(path)."
        )
    return {
        "type": "vector",
        "bits": entries.arithmetic.bits,
        "indices": packer.array(entries.index),
        "rows": packer.array(entries.table),
        "two_sided": bool(entries.two_sided),
        "exact": bool(entries.is_exact),
        "from_list": getattr(v, "_gives_arrays", False),
    }


def _unpack_vector(record: Json, unpacker: Unpacker) -> Vector:
    arithmetic, is_exact, two_sided = (
        arithmetic_in(record),
        bool(record["exact"]),
        bool(record["two_sided"]),
    )
    index, rows = (
        unpacker.array(record["indices"], 1),
        unpacker.array(record["rows"], 2, None if is_exact else arithmetic),
    )
    rises = (
        index.dtype.kind == "i" and (np.diff(index) > 0).all() and (two_sided or (index >= 0).all())
    )
    if not rises or rows.shape not in ((1, len(index)), (1 + SAMPLES, len(index))):
        raise ValueError("its indices do not fit its entries")
    v = object.__new__(SequenceSolution if record["report"] else Vector)
    v._entries = Entries(index, rows, arithmetic, two_sided, is_exact=is_exact)
    if isinstance(v, SequenceSolution):
        v._gives_arrays = bool(record["from_list"])
    return v


UNPACKERS: dict[str, Callable[[Json, Unpacker], Fun | Fun2 | Vector]] = {
    "fun": _unpack_fun,
    "open fun": _unpack_fun,
    "fun2": _unpack_fun2,
    "vector": _unpack_vector,
}


@rules.save.register((Fun, Fun2, Vector), object)
def _save(x: Fun | Fun2 | Vector, path: FilePath) -> None:
    packer, report = Packer(), getattr(x, "_report", None)
    if isinstance(x, Vector):
        record = _pack_vector(x, packer)
    else:
        record = _pack_fun(x, packer) if isinstance(x, Fun) else _pack_fun2(x, packer)
    record["report"] = report and _pack_report(report, packer)
    archive.write(path, packer.contents(record))


def load(path: FilePath) -> Any:
    """The Fun, Fun2 or Vector that `save` has written, bit for bit and with any report.

    No code in the file is run, and the memory taken is in proportion to its size.

    Raises
    ------
    InflaError
        If the file is damaged, another program's, or of a newer format. It is a ValueError too.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from infla import Derivative, dirichlet, load, solve
    >>> u = solve(Derivative() - 1, 0, dirichlet(left=1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     u.save(pathlib.Path(folder) / "u.npz")
    ...     again = load(pathlib.Path(folder) / "u.npz")
    >>> bool(again(0.3) == u(0.3) and again.report.error == u.report.error)
    True
    """
    contents = archive.read(path := os.fspath(path))
    record, unpacker = contents.record, Unpacker(contents)
    try:
        found = UNPACKERS[record["type"]](record, unpacker)
        if record["report"]:
            cast(Solution, found)._report = _unpack_report(record["report"], unpacker)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        InflaError,
    ) as error:
        raise archive.damaged(
            path, error if isinstance(error, ValueError) else repr(error)
        ) from None
    return found
