"""Seeded families of problems with exact solutions, which hold each solver's estimate."""

from benchmarks.families import (
    cuts,
    digits,
    eigenvalues,
    ends,
    evolution,
    integral,
    linalg,
    linear,
    nonlinear,
    parameters,
    pieces,
    rectangles,
    sequences,
    singular,
    spaces,
    systems,
)

# Each family's kinds, and how many problems a whole run takes.
FAMILIES = {
    "linear": (linear.KINDS, 600),
    "singular": (singular.KINDS, 60),
    "systems": (systems.KINDS, 120),
    "pieces": (pieces.KINDS, 120),
    "cuts": (cuts.KINDS, 180),
    "integral": (integral.KINDS, 120),
    "nonlinear": (nonlinear.KINDS, 180),
    "eigenvalues": (eigenvalues.KINDS, 180),
    "ends": (ends.KINDS, 165),
    "parameters": (parameters.KINDS, 120),
    "time": (evolution.KINDS, 165),
    "spaces": (spaces.KINDS, 160),
    "rectangles": (rectangles.KINDS, 100),
    "sequences": (sequences.KINDS, 120),
    "linalg": (linalg.KINDS, 150),
    "tolerances": (linalg.PROMISED, 150),
    "digits": (digits.KINDS, 70),
}
