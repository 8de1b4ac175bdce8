"""Numbers at any precision, points and intervals, samples of errors, and the errors raised."""

from infla.operators.numbers.arithmetic import (
    DOUBLE,
    Arithmetic,
    Array,
    Number,
    RangeError,
    arithmetic_of,
    divided,
    dot,
    finest,
    given,
    imag,
    in_range,
    is_finite,
    largest,
    log10,
    norm,
    padded,
    real,
    show,
    summed,
    support,
    whole,
)
from infla.operators.numbers.elementary import each, is_complex
from infla.operators.numbers.foreign import is_number

__all__ = [
    "DOUBLE", "Arithmetic", "Array", "Number", "RangeError", "arithmetic_of", "divided", "dot",
    "each", "finest", "given", "imag", "in_range", "is_complex", "is_finite", "is_number",
    "largest", "log10", "norm", "padded", "real", "show", "summed", "support", "whole",
]  # fmt: skip
