"""Odd streams, damaged caches, other libraries' numbers, and other processes."""

import io
import os
import pickle
import sys
from decimal import Decimal
from fractions import Fraction

import dask
import mpmath as mp
import numpy as np
import pytest
import sympy

from infla import (
    Banded,
    Derivative,
    DomainError,
    Fun,
    Fun2,
    IllPosedError,
    dirichlet,
    eigs,
    precision,
    solve,
)
from infla.adaptive import progress
from tests.test_project import run

D = Derivative()


class Bare:
    def write(self, text):
        return len(text)


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("show", [None, True])
@pytest.mark.parametrize("stream", [Bare(), closed(), None, object()])
def test_any_stderr_will_do(stream, show, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(progress, "DELAY", 0)
        patch.setattr(sys, "stderr", stream)
        u = solve(D, 1, dirichlet(left=0), progress=show)
    assert u(1) == pytest.approx(2)


def test_tqdm_may_be_disabled():
    program = (
        "import infla as i; i.adaptive.progress.DELAY = 0;"
        "print(round(i.solve(i.Derivative(), 1, i.dirichlet(left=0), progress=True)(1), 9))"
    )
    assert run("-c", program, env={**os.environ, "TQDM_DISABLE": "1"}) == "2.0\n"


CHOP = "import infla, numpy as np; print(infla.adaptive.chop(10.0 ** -np.arange(1, 51)))"


def test_a_damaged_cache_is_mended_and_a_full_one_is_left(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000));"
    assert run("-Bc", full + CHOP, env=environment) == run("-c", CHOP, env=environment) == "18\n"
    for pattern in ("*.nbi", "*.nbc"):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(b"")
        assert run("-c", CHOP, env=environment) == "18\n"
        assert path.stat().st_size > 0


def test_ctrl_c_during_the_first_compile(tmp_path):
    program = f"""
import os, signal, infla
from numba.core import event
signal.signal(signal.SIGINT, signal.default_int_handler)
class Once(event.Listener):
    def on_start(self, _):
        event.unregister("numba:compiler_lock", self)
        os.kill(os.getpid(), signal.SIGINT)
    on_end = on_start
event.register("numba:compiler_lock", Once())
try:
    {CHOP}
except KeyboardInterrupt:
    print("stopped")
{CHOP}
"""
    found = run("-c", program, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
    assert found == "stopped\n18\n"


def test_pickles_pass_between_processes_with_and_without_gmpy2(tmp_path, fine):
    u = solve(D - mp.mpc(0, 1), 0, dirichlet(left=mp.e), domain=(0, mp.pi), digits=30)
    things = u, u([1, 2]), eigs(D**2, dirichlet(0), k=1, digits=20), mp.euler * D + u
    path = tmp_path / "things"
    path.write_bytes(pickle.dumps(things))
    program = (
        "import sys, pickle, pathlib; sys.modules['gmpy2'] = None; p = pathlib.Path(sys.argv[1]);"
        "u, *rest = pickle.loads(p.read_bytes()); p.write_bytes(pickle.dumps((u * u, u, *rest)))"
    )
    run("-c", program, path)
    square, again, values, (modes, _), _ = pickle.loads(path.read_bytes())
    assert abs((square * 2)(1) - 2 * mp.exp(2 + 2j)) < 1e-28
    assert abs(values.imag[0] - mp.e * mp.sin(1)) < 1e-29
    assert abs(modes[0] + mp.pi**2 / 4) < 1e-19
    assert again.report.rounding_error == u.report.rounding_error


@pytest.mark.parametrize("small", [np.int8, np.uint8, np.uint64, sympy.Integer])
def test_integers_of_any_type(small, fine):
    top = small(127)
    u = solve(D - 1, 0, dirichlet(left=1), domain=(0, 1), digits=top)
    assert u.report.error < 1e-127
    with precision(top):
        assert mp.mp.dps >= 127
    values, _ = eigs(Banded({0: lambda i: i + 1}), k=small(120), max_n=300)
    assert values[-1] == pytest.approx(120)
    assert D[top, top:200][1] == D[small(126), top] + 1 == 128
    assert solve(D - 1, 0, dirichlet(left=1), n=top).report.n == 127
    v = solve(Banded({0: 1, -1: -0.9}), [1])
    assert [v[top], v[small(0) : top][-1] * 0.9] == pytest.approx([0.9**127] * 2)


THIRD = np.longdouble(1) / 3


@pytest.mark.parametrize(
    ("number", "exact"),
    [
        (THIRD, lambda: mp.fdiv(*THIRD.as_integer_ratio())),
        (sympy.Rational(1, 3), lambda: mp.mpf(1) / 3),
        (sympy.Integer(2), lambda: 2),
        (sympy.Float("0.3", 60), lambda: mp.mpf("0.3")),
        (sympy.sqrt(2), lambda: mp.sqrt(2)),
        (sympy.pi, lambda: mp.pi),
        (Decimal("0.3"), lambda: mp.mpf("0.3")),
    ],
)
@pytest.mark.parametrize("digits", [None, 30])
def test_numbers_of_any_type(number, exact, digits):
    for L in (D + number, lambda x, u: u.diff() + number * u + (number * x - x * number)):
        u = solve(L, lambda x: number, dirichlet(left=number), domain=(0, number), digits=digits)
        with mp.workdps(60):
            a = exact()
            error = abs(u(number) - ((a - 1) * mp.exp(-a * a) + 1))
            assert error <= u.report.error < 10.0 ** -(digits or 12) * abs(u(number))


HUGE = [mp.mpf("1e400"), mp.mpc(1, "1e400"), 10**400, Fraction(10**400, 3), Decimal("1e400")]


@pytest.mark.parametrize("huge", HUGE)
@pytest.mark.parametrize(
    "use",
    [
        Fun,
        Fun2,
        lambda c: Fun(lambda x: c),
        lambda c: Fun.from_coefficients([1, c]),
        lambda c: Fun.identity() / c,
        lambda c: solve(D, c, dirichlet(left=0)),
        lambda c: solve(Banded({0: c}), [1]),
        lambda c: eigs(D**2, dirichlet(0), sigma=c),
    ],
)
def test_numbers_beyond_double_are_refused(use, huge):
    with pytest.raises(IllPosedError, match="range"):
        use(huge)


def test_the_remedies_for_numbers_beyond_double():
    with precision(20):
        assert Fun(HUGE[0])(0) == Fun(lambda x: HUGE[0])(0) == HUGE[0]
    assert abs(solve(D, HUGE[0], dirichlet(left=0), digits=20)(0) / HUGE[0] - 1) < 1e-15
    with pytest.raises(DomainError, match="range"):
        Fun.identity((0, 10**400))


def test_constant_functions_like_a_fun():
    u = solve(
        lambda x, u: u.diff() - np.full_like(x, 2.5) * np.ones_like(u) + np.zeros_like(x),
        bc=dirichlet(left=0),
    )
    assert u(1) == pytest.approx(5)
    assert np.full_like(Fun.identity(), 2)(0.3) == 2


def test_dask_takes_a_system_for_data():
    system = solve(lambda x, u, v: [u.diff() - v, v.diff()], bc=lambda u, v: [u(0), v(0) - 2])
    assert dask.get({"s": system, "y": (lambda s: s[0](1), "s")}, "y") == pytest.approx(2)
    assert dask.delayed(lambda s: s[1](0))(system).compute() == pytest.approx(2)
