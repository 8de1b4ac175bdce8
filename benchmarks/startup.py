"""A new process that solves a small problem, against one that only loads a numba function."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import best_times, verdict

BASELINE = """
import numba, numpy, scipy.linalg

@numba.njit(cache=True)
def first(x):
    return x[0]

first(numpy.ones(1))
"""
SOLVE = """
from infla import Derivative, Fun, dirichlet, solve

solve(1e-2 * Derivative(2) - Fun.identity(), 0, dirichlet(1, 0))
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTHONPYCACHEPREFIX": folder}
        environment = {**os.environ, **caches, "PYTHONDONTWRITEBYTECODE": ""}  # as if installed
        subprocess.run([sys.executable, "-c", "import infla"], env=environment, check=True)

        def process(name, source):
            (path := Path(folder, name)).write_text(source)
            return lambda: subprocess.run([sys.executable, path], env=environment, check=True)

        baseline, ours = process("baseline.py", BASELINE), process("small.py", SOLVE)
        _, first = best_times(baseline, ours, repeats=1)
        floor, warm = best_times(baseline, ours)
    print(f"A new process: {warm:.2f} s, and {first:.1f} s the first time; numba {floor:.2f} s")
    verdict("import and solve / import numba and load a function", warm / floor, most=1.5)
    verdict("the same, compiling first", first / floor, most=10)
