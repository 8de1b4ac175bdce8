"""Timing things side by side."""

import time


def best_times(*functions, repeats=7):
    """The best time of each function. They take turns, so that they meet the same machine."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, own in zip(functions, times):
            start = time.perf_counter()
            function()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def verdict(label, value, most=None, least=None):
    """Print a figure beside its target."""
    met = value <= most if least is None else value >= least
    target = f"at most {most}" if least is None else f"at least {least}"
    print(f"  {label:58}{value:8.3g}   {target}{'' if met else '   MISSED'}")
