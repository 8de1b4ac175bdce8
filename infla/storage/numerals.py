"""Numbers as text and arrays as parts of two vectors, with every bit."""

from __future__ import annotations

import math
from fractions import Fraction

import mpmath
import numpy as np

from infla.operators.numbers import Arithmetic, Array, Number, arithmetic_of, is_finite
from infla.operators.numbers.contexts import parts_of, restored
from infla.operators.numbers.precision import MAX_DIGITS
from infla.storage.archive import Contents, Json

MOST_BITS = 4 * MAX_DIGITS  # with room for guard digits
WIDEST_EXPONENT = 2**40  # of two, in a number above double precision


def text_of(x: Number) -> Json:
    """A real number as a letter and hexadecimal digits, and a complex one as a pair of those."""
    if isinstance(x, (complex, np.complexfloating)) or hasattr(x, "_mpc_"):
        return [text_of(x.real), text_of(x.imag)]
    if isinstance(x, (int, np.integer, np.bool_)):
        return f"i{int(x):x}"
    if isinstance(x, Fraction):
        return f"q{x.numerator:x}/{x.denominator:x}"
    if not hasattr(x, "_mpf_") or not abs(x) < math.inf:
        return f"f{float(x).hex()}"
    ((sign, mantissa, exponent, _),) = parts_of(x)
    return f"m{'-' * sign}{mantissa:x}p{exponent}"


def number_of(text: Json) -> Number:
    """The inverse of `text_of`."""
    if isinstance(text, list):
        a, b = map(number_of, text)
        if isinstance(a, float) and isinstance(b, float):
            return complex(a, b)
        return restored(
            tuple(parts_of(x if hasattr(x, "_mpf_") else mpmath.mpf(x))[0] for x in (a, b))
        )
    letter, digits = text[0], text[1:]
    if letter in "if":
        return int(digits, 16) if letter == "i" else float.fromhex(digits)
    first, second = digits.split({"q": "/", "m": "p"}[letter])
    if letter == "q":
        return Fraction(int(first, 16), int(second, 16))
    if abs(int(second)) > WIDEST_EXPONENT:
        raise ValueError("a number has a huge exponent")
    return restored((tuple(map(int, mpmath.libmp.from_man_exp(int(first, 16), int(second)))),))


def arithmetic_in(record: Json) -> Arithmetic:
    """The one that a record names."""
    if type(bits := record["bits"]) is not int or not 0 < bits <= MOST_BITS:
        raise ValueError("it claims an impossible precision")
    return arithmetic_of(bits)


class Packer:
    """Gathers the entries of arrays, in the order in which they are given."""

    def __init__(self) -> None:
        self.vectors: dict[str, list[Array]] = {"f": [np.zeros(0)], "i": [np.zeros(0, int)]}
        self.lengths = dict.fromkeys(self.vectors, 0)

    def array(self, x: Array) -> Json:
        """Its record."""
        if x.dtype.hasobject:
            return {
                "shape": x.shape,
                "type": "text",
                "entries": list(map(text_of, x.ravel().tolist())),
            }
        kind = {"c": "complex", "f": "real"}.get(x.dtype.kind, "integer")
        flat: Array = np.ascontiguousarray(
            x, {"complex": complex, "real": float}.get(kind, np.int64)
        ).ravel()
        key = "i" if kind == "integer" else "f"
        self.vectors[key].append(own := flat.view(float) if kind == "complex" else flat)
        self.lengths[key] += len(own)
        return {"shape": x.shape, "type": kind, "at": self.lengths[key] - len(own)}

    def contents(self, record: Json) -> Contents:
        """A record, with the vectors that it refers to."""
        return Contents(record, *map(np.concatenate, self.vectors.values()))


class Unpacker:
    """Cuts arrays from a file's vectors: in all, no more entries than those have."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.left = contents, len(contents.reals) + len(contents.integers)

    def array(self, record: Json, dimensions: int, arithmetic: Arithmetic | None = None) -> Array:
        """An array. If an arithmetic is given, its entries are finite numbers of that."""
        shape, kind = tuple(record["shape"]), record["type"]
        if len(shape) != dimensions or not all(type(n) is int and n >= 0 for n in shape):
            raise ValueError("an array has the wrong shape")
        if kind == "text":
            found = np.array([None, *map(number_of, record["entries"])], object)[1:]
        else:
            vector = self.contents.integers if kind == "integer" else self.contents.reals
            start, count = record["at"], math.prod(shape) * (1 + (kind == "complex"))
            self.left -= count
            if not 0 <= start <= start + count <= len(vector) or self.left < 0:
                raise ValueError(
                    f"an array claims {count:.6g} entries, which the file does not hold"
                )
            found = vector[start : start + count].astype(np.int64 if kind == "integer" else float)
            found = found.view(complex) if kind == "complex" else found
        found = found.reshape(shape)
        if arithmetic and not is_finite(found := arithmetic.array(found)).all():
            raise ValueError("an array holds NaN or infinity")
        return found
