"""Plots of how a solve converged, and of a study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from infla.display.canvas import axes, logarithmic
from infla.operators.numbers import Array, Number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = {
    "total_error": "total error",
    "representation_error": "representation error",
    "truncation_error": "truncation error",
    "rounding_error": "rounding error",
    "cauchy_error": "Cauchy error",
    "q_tail": "tail of Q",
    "cond": r"$\mathrm{cond}_{E,b}$",
    "kappa_inf": r"$\kappa_\infty(A)$",
    "kappa_2": r"$\kappa_2(A)$",
}
FEW = 25  # sizes that are marked one by one


def plot_report(residuals: Array, k: int, error: Number, ax: Axes | None) -> Axes:
    """The residual as the QR grew, with the chop and the estimated relative error marked."""
    if not len(residuals):
        raise ValueError("only the report of a solve on an interval or on sequences has a history.")
    ax, n = axes(ax), len(residuals) - 1
    series = [(np.arange(n + 1), residuals, {"label": "residual of the QR"})]
    if 0 < error < np.inf:
        level = np.array([error] * 2)
        series.append((np.array([0, n]), level, {"label": "estimated error", "linestyle": ":"}))
    logarithmic(ax, series, "relative size")
    ax.axvline(k, color="grey", linestyle="--", linewidth=1, label=f"chop, k = {k}")
    ax.set_xlabel("columns n")
    ax.legend(loc="lower left")
    return ax


def plot_study(study: Mapping[str, Array], quantities: Sequence[str], ax: Axes | None) -> Axes:
    """Some of a study's quantities against n."""
    names = list(quantities) or list(LABELS)[:4]
    if unknown := set(names) - LABELS.keys():
        raise ValueError(f"a study has no {unknown.pop()!r}. Choose from {', '.join(LABELS)}.")
    ax, dashes = axes(ax), ["-", "--", "-.", ":"]
    marker = "." if len(study["n"]) < FEW else ""
    series = [
        (
            study["n"],
            study[x],
            {"label": LABELS[x], "linestyle": dashes[i % 4], "marker": marker},
        )
        for i, x in enumerate(names)
    ]
    errors = all(name.endswith("_error") for name in names)
    logarithmic(ax, series, "2-norm of the coefficients" if errors else "size")
    ax.set_xlabel("n")
    ax.legend()
    return ax
