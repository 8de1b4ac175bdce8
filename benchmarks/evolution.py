"""evolve beside Dedalus and SciPy's Radau, in one run, on one thread, at an error of 1e-8 at t = 1.

    python -m benchmarks.evolution [PYTHON]

PYTHON is that of an environment with Dedalus. Both peers work in Fourier space, on about the least
grid, and with about the fewest steps or the loosest tolerance, that reach that error. infla is run
with its default tolerance, and with the loosest power of ten that reaches it.
"""

import sys

import mpmath as mp

from benchmarks.peers import cell, measured
from benchmarks.timing import verdict

ENOUGH, ROUNDS = 1e-8, 3


def burgers(y):
    """Cole's series, at x = (y + 1) / 2."""
    terms = [
        (n, mp.besseli(n, 10 / mp.pi) * mp.exp(-((mp.pi * n / 5) ** 2)), mp.pi * n * (y + 1))
        for n in range(20)
    ]
    top = sum(n * c * mp.sin(angle) for n, c, angle in terms)
    return mp.pi / 25 * top / sum(c * mp.cos(angle) / (1 + (n == 0)) for n, c, angle in terms)


ROWS = {
    "Burgers": (("burgers", [0.01], burgers), 1e-4, (56, 370), (56, 5e-7)),
    "KdV": (("kdv", [2.0], lambda y: 2 * mp.sech(15 * y - 2) ** 2), 1e-5, (144, 8000), (144, 6e-8)),
}


if __name__ == "__main__":
    peers = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    print("n; true error; milliseconds, warm (first call)")
    for name, (problem, tol, dedalus, radau) in ROWS.items():
        runs = {
            "infla": (sys.executable, "infla", problem, tol),
            "infla, by default": (sys.executable, "infla", problem, 1e-8),
            "Dedalus": (peers, "dedalus", problem, dedalus),
            "Radau": (sys.executable, "solve_ivp", problem, radau),
        }
        rounds = [{key: measured(*run) for key, run in runs.items()} for _ in range(ROUNDS)]
        print(name)
        best = {}
        for key in runs:
            found = [x[key] for x in rounds if isinstance(x[key], dict)]
            best[key] = min(found, key=lambda x: x["warm"], default=rounds[0][key])
            print(f"  {key:20}{cell(best[key])}")
        for key in ("Dedalus", "Radau"):
            if isinstance(best[key], dict):
                assert max(best[key]["error"], best["infla"]["error"]) <= ENOUGH
                verdict(f"speed-up over {key}", best[key]["warm"] / best["infla"]["warm"], least=1)
