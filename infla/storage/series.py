"""The records of series, of functions in pieces, and of tables with open ends."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from infla.functions.ends.tables import Ray, Stretch
from infla.functions.ends.tails import Tail
from infla.operators.numbers import Arithmetic, arithmetic_of
from infla.operators.numbers.domains import Mesh, point, require_bounded
from infla.operators.numbers.noise import SAMPLES
from infla.operators.numbers.precision import using
from infla.operators.spaces.chebyshev import CHEBYSHEV
from infla.operators.spaces.fourier import Fourier
from infla.operators.spaces.legendre import Legendre
from infla.operators.spaces.series import Pieces, Series
from infla.storage.archive import Json
from infla.storage.numerals import Packer, Unpacker, arithmetic_in, number_of, text_of

SPACES = {"chebyshev": CHEBYSHEV, "legendre": Legendre(), "fourier": Fourier()}
FIGURES = "level", "amplitude", "power", "error", "doubt", "drift", "size"  # of a law


def points_in(texts: Json) -> Mesh:
    """Two or more rising points."""
    numbers = list(map(number_of, texts))
    if len(numbers) < 2 or not all(isinstance(x, (float, Fraction)) for x in numbers):
        raise ValueError("a domain has too few points, or ones of the wrong type")
    if not all(a < b for a, b in pairwise(numbers)):
        raise ValueError("a domain's points do not rise")
    return tuple(map(point, numbers))


def _is_exact(series: Series) -> bool:
    """Whether the coefficients are the function's own, and not rounded ones."""
    finer = arithmetic_of(2 * series.arithmetic.bits)
    with using(finer):
        own = series.at(finer).c if series.recipe else series.c[:0]
    return len(own) == len(series.c) and bool((own == finer.array(series.c)).all())


def pack_pieces(pieces: Pieces, packer: Packer) -> Json:
    """The record of neighbouring series."""
    names: dict[type, str] = {type(space): name for name, space in SPACES.items()}
    return [
        {
            "space": names[type(x.space)],
            "interval": [text_of(point(end)) for end in x.interval],
            "bits": x.arithmetic.bits,
            "coefficients": packer.array(x.c),
            "noise": None if x.noise is None else packer.array(x.noise),
            "data_bits": text_of(float(x.bits)),
            "exact": _is_exact(x),
        }
        for x in pieces
    ]


def unpack_pieces(records: Json, unpacker: Unpacker) -> Pieces:
    """The inverse of `pack_pieces`."""
    pieces = []
    for record in records:
        arithmetic, (a, b) = arithmetic_in(record), require_bounded(points_in(record["interval"]))
        c, space = (
            unpacker.array(record["coefficients"], 1, arithmetic),
            SPACES[record["space"]].on((a, b)),
        )
        samples = record["noise"] and arithmetic.array(unpacker.array(record["noise"], 2))
        if not len(c) or (samples is not None and len(samples) != SAMPLES):
            raise ValueError("a series has the wrong shape")
        series = (
            Series.exact(c, space, arithmetic) if record["exact"] else Series(c, space, arithmetic)
        )
        pieces.append(replace(series, noise=samples, bits=float(number_of(record["data_bits"]))))
    if not pieces or any(
        x.interval[1] != y.interval[0] or x.arithmetic is not y.arithmetic
        for x, y in pairwise(pieces)
    ):
        raise ValueError("its pieces do not fit together")
    return tuple(pieces)


def _pack_law(law: Tail | None, arithmetic: Arithmetic) -> Json:
    return law and {
        "edge": text_of(law.edge),
        **{x: text_of(arithmetic.number(getattr(law, x))) for x in FIGURES},
    }


def _unpack_law(record: Json, is_far: bool, arithmetic: Arithmetic) -> Tail | None:
    if record is None:
        return None
    figures = {name: arithmetic.number(number_of(record[name])) for name in FIGURES}
    return Tail(float(number_of(record["edge"])), is_far, **figures)


def pack_stretch(stretch: Stretch, packer: Packer) -> Json:
    """The record of series along a ray, and of the laws at its ends."""
    anchor, sign, length = stretch.ray
    return {
        "anchor": text_of(point(anchor)),
        "sign": sign,
        "length": text_of(float(length)),
        "pieces": pack_pieces(stretch.pieces, packer),
        "near": _pack_law(stretch.near, stretch.arithmetic),
        "far": _pack_law(stretch.far, stretch.arithmetic),
    }


def unpack_stretch(record: Json, unpacker: Unpacker) -> Stretch:
    """The inverse of `pack_stretch`."""
    anchor, sign = points_in(["f-inf", record["anchor"]])[1], {1: 1, -1: -1}[record["sign"]]
    pieces = unpack_pieces(record["pieces"], unpacker)
    laws = (_unpack_law(record[x], x == "far", pieces[0].arithmetic) for x in ("near", "far"))
    return Stretch(Ray(anchor, sign, float(number_of(record["length"]))), pieces, *laws)
