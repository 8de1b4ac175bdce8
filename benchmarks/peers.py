"""infla beside Dedalus, shenfun, pyslise and scipy.integrate.solve_bvp, in one run, on one thread.

    python -m benchmarks.peers [PYTHON] [WORD]

PYTHON is that of an environment with the peers, and WORD picks the rows whose names hold it. Each
peer has the least size, or the loosest tolerance, that was found to reach an error of 1e-10; where
none was, its setting is not tuned. A whole run also redraws docs/peers.png.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np

from benchmarks.contenders.potentials import POTENTIALS
from benchmarks.timing import verdict

ROUNDS = 4  # for a solver that takes under half a second
ROOT, SOLVERS, ENOUGH, PATIENCE = (
    Path(__file__).parent.parent,
    ("dedalus", "shenfun", "solve_bvp"),
    1e-10,
    150,
)
NEAR = np.logspace(-5, -1, 9)
POINTS = np.sort(np.concatenate([np.linspace(-1, 1, 30), NEAR, -NEAR, 1 - NEAR, NEAR - 1]))
mp.mp.dps = 60


def second_order(numbers, exact):
    """a u'' + b x u' + (c x + d) u = 0."""
    return "second_order", [*numbers, float(exact(-1)), float(exact(1))], exact


def airy(mu):
    return second_order((mu, 0, -1, 0), lambda x: mp.airyai(x / mp.cbrt(mu)))


def rational(cleared):
    root = mp.sqrt(5e4)
    return "rational", [5e4, cleared], lambda x: mp.exp(-(mp.atan(root * x) + mp.atan(root)) / root)


def bratu(x):
    theta = mp.findroot(lambda t: t - mp.sqrt(2) * mp.cosh(t / 4), 1.5)
    return -2 * mp.log(mp.cosh((x - 0.5) * theta / 2) / mp.cosh(theta / 4))


def ill_conditioned(x):
    return x / 2 + 1.5 * mp.hyp1f1(-0.5, 0.5, 64 * x * x) / mp.hyp1f1(-0.5, 0.5, 64)


# The name, the problem, the speed-up aimed for, and the setting of each peer that is run.
ROWS = [
    ("Airy, mu = 1e-2", airy(1e-2), 40, (28, 28, 1e-8)),
    ("Airy, mu = 1e-5", airy(1e-5), 40, (262, 262, 3e-8)),
    ("Airy, mu = 1e-9", airy(1e-9), 5, (20_000, 20_000, 1e-2)),
    ("rational, as written", rational(False), 5, (200, 5500, 3e-9)),
    ("rational, cleared", rational(True), 5, (3492, 3492, None)),
    (
        "shock layer, 1e-6",
        second_order((1e-6, 1, 0, 0), lambda x: mp.erf(x / mp.sqrt(2 * mp.mpf(1e-6)))),
        5,
        (6204, 6204, 1e-6),
    ),
    ("Bratu", ("bratu", [1.0], bratu), 1, (12, 12, 1e-7)),
    ("ill-conditioned", second_order((1 / 128, -1, 0, 1), ill_conditioned), 5, (101, 100, 1e-6)),
    # The value, to more digits than Orszag's (1971), is from eigs at 30 digits.
    (
        "Orr-Sommerfeld",
        ("orr_sommerfeld", [1e-4], 0.23752648882047010745 + 0.00373967062297940993j),
        5,
        (78, None, None),
    ),
    ("Poisson", ("poisson", [40 * np.pi], None), 3, (None, 166, None)),
]


def measured(python, solver, problem, setting):
    """n, the true error and the times; or the reason why there are none."""
    family, numbers, exact = problem
    points = (POINTS + 1) / 2 if family == "bratu" else POINTS
    request = {"solver": solver, "family": family, "numbers": numbers, "setting": setting}
    command = [
        python,
        "-m",
        "benchmarks.contenders",
        json.dumps({**request, "points": points.tolist()}),
    ]
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            cwd=ROOT,
            env=environment,
            timeout=PATIENCE,
            check=True,
        )
    except subprocess.TimeoutExpired:
        return f"stopped after {PATIENCE} s"
    except subprocess.CalledProcessError as error:
        return f"failed: {(error.stderr.strip().splitlines() or [error.returncode])[-1]}"
    answer = json.loads(done.stdout.splitlines()[-1])
    if "missing" in answer:
        return f"skipped: {answer['missing']} is not installed"
    if family == "poisson":
        exact = np.sin(numbers[0] * points) * np.sin(numbers[0] * points[::-1] / 3)
    elif callable(exact):
        exact = np.array([float(exact(mp.mpf(x))) for x in points])
    answer["error"] = np.abs(np.array(answer["real"]) + 1j * np.array(answer["imag"]) - exact).max()
    return answer


def in_turns(python, problem, settings):
    """Each solver's best of some rounds. They take turns, so that they meet the same machine."""
    chosen, row = {"infla": None, **dict(zip(SOLVERS, settings))}, {}
    for _ in range(ROUNDS):
        for solver, setting in chosen.items():
            best = row.get(solver)
            if setting is None and solver != "infla":
                row[solver] = "not run"
            elif best is None or (isinstance(best, dict) and best["warm"] < 0.5):
                own = python if solver in SOLVERS[:2] else sys.executable
                new = measured(own, solver, problem, setting)
                if best is None or (isinstance(new, dict) and new["warm"] < best["warm"]):
                    row[solver] = new
    return row


def cell(x):
    if isinstance(x, str):
        return x
    warm = f"{x['warm'] * 1e3:,.{int(x['warm'] < 0.1)}f}"
    return f"{x['n']:,}; {x['error']:.0e}; {warm} ({x['first'] * 1e3:,.0f})"


def draw(results):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
    for i, solver in enumerate(("infla", *SOLVERS)):
        ax.plot([], [], "osD^"[i], color=f"C{i}", label=solver)
        for y, row in enumerate(results.values()):
            if isinstance(x := row[solver], dict):
                fill = None if x["error"] <= ENOUGH else "none"
                ax.plot(x["warm"] * 1e3, y, "osD^"[i], color=f"C{i}", markerfacecolor=fill)
    ax.set_yticks(range(len(results)), list(results))
    ax.set(
        xscale="log", xlabel="milliseconds for set-up and solve, warm (hollow: error above 1e-10)"
    )
    ax.invert_yaxis()
    ax.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4)
    figure.savefig(ROOT / "docs" / "peers.png", dpi=90)


def eigenvalues(python):
    """Ten values of each potential. The two solvers are each other's check."""
    print("\n| Potential | infla | pyslise | Their largest gap | Speed-up |\n" + "|---" * 5 + "|")
    gains = []
    for name in POTENTIALS:
        problem = "sturm_liouville", [1.0, name], 0
        pair = (sys.executable, "infla"), (python, "pyslise")
        rounds = [[measured(*own, problem, ENOUGH) for own in pair] for _ in range(2)]
        if reasons := [x for x in rounds[0] if isinstance(x, str)]:
            return print(*reasons)
        ours, theirs = (min(own, key=lambda x: x["warm"]) for own in zip(*rounds))
        gap = np.abs(np.subtract(ours["real"], theirs["real"])).max()
        gains.append(theirs["warm"] / ours["warm"])
        times = " | ".join(f"{x['warm'] * 1e3:.2g}" for x in (ours, theirs))
        print(f"| {name} | {times} | {gap:.0e} | {gains[-1]:.2g} |", flush=True)
    return verdict("the median speed-up", np.median(gains), least=0.1)


def main(python=sys.executable, word=""):
    print("A cell is: n; true error; milliseconds, warm (first call).\n")
    print(f"| Problem | infla | {' | '.join(SOLVERS)} | Speed-up |\n{'|---' * 6}|")
    results = {}
    for name, problem, aim, settings in (row for row in ROWS if word in row[0]):
        row = results[name] = in_turns(python, problem, settings)
        rivals = [row[solver] for solver in SOLVERS[: 2 if aim == 40 else 3]]
        times = [x["warm"] for x in rivals if isinstance(x, dict) and x["error"] <= ENOUGH]
        gain = "no peer"
        if times and isinstance(row["infla"], dict):
            ratio = min(times) / row["infla"]["warm"]
            gain = f"{ratio:.3g}" + f" (aim {aim}: missed)" * bool(aim and ratio < aim)
        print(f"| {name} | {' | '.join(map(cell, row.values()))} | {gain} |", flush=True)
    if word in "Sturm-Liouville":
        eigenvalues(python)
    if not word:
        draw(results)


if __name__ == "__main__":
    main(*sys.argv[1:])
