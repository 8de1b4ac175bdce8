"""The discretisations, by the names that users give them."""

from __future__ import annotations

from infla.solvers.linear.method import ULTRASPHERICAL, Method
from infla.studies import galerkin, integral
from infla.studies.collocation import Collocating

METHODS = (
    ULTRASPHERICAL,
    Method("galerkin", galerkin.scheme),
    Method("integral", integral.scheme),
    Collocating("collocation"),
)


def method_named(name: str) -> Method:
    """A user's method."""
    for method in METHODS:
        if name == method.name:
            return method
    names = ", ".join(method.name for method in METHODS)
    raise ValueError(f"method must be one of {names}, but it is {name!r:.40}.")
