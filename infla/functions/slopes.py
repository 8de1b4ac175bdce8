"""The exact derivatives of ufuncs, as functions of the arguments and of the result r."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from infla.operators.numbers import Number
from infla.operators.numbers.precision import working


def _log(x: Number) -> Number:
    """The logarithm of a Fun, or of a number at the working precision."""
    return np.log(x) if hasattr(x, "diff") else working().apply(np.log, working().number(x))


def _special(name: str) -> Number:
    return getattr(scipy.special, name)


def _gaussian(u: Number) -> Number:
    return np.exp(-u * u) * (2 / working().pi ** 0.5)


def _power(u: Number, p: Number, r: Number) -> Number:
    if hasattr(p, "diff"):
        return p * r / u
    return p * u ** (working().number(p) - 1) if p not in (0, 1) else p


Slope = Callable[..., Number]

# For each ufunc, its partial derivative in each argument.
SLOPES: dict[str, tuple[Slope, ...]] = {
    "multiply": (lambda u, v, r: v, lambda u, v, r: u),
    "divide": (lambda u, v, r: 1 / v, lambda u, v, r: -r / v),
    "power": (_power, lambda u, p, r: r * _log(u)),
    "square": (lambda u, r: 2 * u,),
    "reciprocal": (lambda u, r: -r * r,),
    "sqrt": (lambda u, r: 0.5 / r,),
    "cbrt": (lambda u, r: r / (3 * u),),
    "exp": (lambda u, r: r,),
    "exp2": (lambda u, r: r * _log(2),),
    "expm1": (lambda u, r: np.exp(u),),
    "log": (lambda u, r: 1 / u,),
    "log2": (lambda u, r: 1 / (u * _log(2)),),
    "log10": (lambda u, r: 1 / (u * _log(10)),),
    "log1p": (lambda u, r: 1 / (1 + u),),
    "sin": (lambda u, r: np.cos(u),),
    "cos": (lambda u, r: -np.sin(u),),
    "tan": (lambda u, r: 1 + r * r,),
    "sinh": (lambda u, r: np.cosh(u),),
    "cosh": (lambda u, r: np.sinh(u),),
    "tanh": (lambda u, r: 1 - r * r,),
    "arcsin": (lambda u, r: 1 / np.cos(r),),
    "arccos": (lambda u, r: -1 / np.sin(r),),
    "arctan": (lambda u, r: 1 / (1 + u * u),),
    "arcsinh": (lambda u, r: 1 / np.cosh(r),),
    "arccosh": (lambda u, r: 1 / np.sinh(r),),
    "arctanh": (lambda u, r: 1 / (1 - u * u),),
    "arctan2": (lambda u, v, r: v / (u * u + v * v), lambda u, v, r: -u / (u * u + v * v)),
    "hypot": (lambda u, v, r: u / r, lambda u, v, r: v / r),
    "logaddexp": (lambda u, v, r: np.exp(u - r), lambda u, v, r: np.exp(v - r)),
    "logaddexp2": (lambda u, v, r: np.exp2(u - r), lambda u, v, r: np.exp2(v - r)),
    "radians": (lambda u, r: working().pi / 180,),
    "degrees": (lambda u, r: 180 / working().pi,),
    "conjugate": (lambda u, r: 1,),
    "absolute": (lambda u, r: np.sign(u),),
    "sign": (lambda u, r: 0,),
    "maximum": (lambda u, v, r: (1 + np.sign(u - v)) / 2, lambda u, v, r: (1 - np.sign(u - v)) / 2),
    "minimum": (lambda u, v, r: (1 - np.sign(u - v)) / 2, lambda u, v, r: (1 + np.sign(u - v)) / 2),
    "erf": (lambda u, r: _gaussian(u),),
    "erfc": (lambda u, r: -_gaussian(u),),
    "expit": (lambda u, r: r * (1 - r),),
    "gamma": (lambda u, r: r * _special("psi")(u),),
    "gammaln": (lambda u, r: _special("psi")(u),),
    "j0": (lambda u, r: -_special("j1")(u),),
    "j1": (lambda u, r: (_special("j0")(u) - _special("jv")(2, u)) / 2,),
    "i0": (lambda u, r: _special("i1")(u),),
}
SLOPES["deg2rad"], SLOPES["rad2deg"] = SLOPES["radians"], SLOPES["degrees"]
REAL_ONLY = ("absolute", "conjugate")  # these have no complex derivative
