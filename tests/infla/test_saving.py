"""Saving and loading: every bit comes back, bad files are refused, and old files still open."""

import io
import json
import os
import zipfile
from fractions import Fraction
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from infla import (
    Banded,
    Derivative,
    Fourier,
    Fun,
    Fun2,
    InflaError,
    Legendre,
    Partial,
    Vector,
    dirichlet,
    eigs,
    load,
    precision,
    solve,
)

D, HALF = Derivative(), (0, np.inf)
x, r = Fun.identity((0, 1)), Fun.identity(HALF)
VERSION_1 = Path(__file__).parent.parent / "saved" / "version_1"


def precise(make):
    def made():
        with precision(30):
            return make()

    return made


def poisson():
    f = Fun2(lambda x, y: 2 * (x * x + y * y - 2))
    return solve(Partial("x", 2) + Partial("y", 2), f, dirichlet(0))


# Each with its exact value at 1/4, at (1/4, 1/4), or at the index 2.
SAMPLES = {
    "chebyshev": (lambda: solve(D - 1, 0, dirichlet(left=1), domain=(0, 1)), mp.exp),
    "legendre": (lambda: Fun(np.exp, space=Legendre()), mp.exp),
    "fourier": (lambda: Fun(lambda t: np.exp(1j * t), (0, 2 * np.pi), space=Fourier()), mp.expj),
    "breakpoints": (lambda: abs(x - 0.5) + (x > 0.125), lambda t: 1.5 - t),
    "comparison": (lambda: x < 0.5, lambda t: 1),
    "cuts": (lambda: Fun(lambda t: np.abs(t - 0.5), (0, 1)), lambda t: 0.5 - t),
    "newton": (
        lambda: solve(lambda t, u: u.diff() + u**2, bc=dirichlet(left=1), domain=(0, 1)),
        lambda t: 1 / (1 + t),
    ),
    "eigenfunction": (
        lambda: eigs(-(D**2), dirichlet(0), k=1, domain=(0, 2))[1][0],
        lambda t: mp.sinpi(t / 2),
    ),
    "digits": (
        lambda: solve(D - 1j, 0, dirichlet(left=1), domain=(0, Fraction(1, 3)), digits=30),
        mp.expj,
    ),
    "formula": (
        lambda: special.erf(r) / np.sqrt(r) + (1 / (1j + r)).real,
        lambda t: mp.erf(t) / mp.sqrt(t) + t / (1 + t * t),
    ),
    "zero": (lambda: 1 / np.sin(np.pi * x), lambda t: 1 / mp.sinpi(t)),
    "composition": (
        lambda: np.interp(r, [0, 1], [0, 2]) + np.exp(-r)(r * r) + Fun(2, HALF),
        lambda t: 2 * t + mp.exp(-t * t) + 2,
    ),
    "half_line": (lambda: solve(D + 1, 0, dirichlet(left=1), domain=HALF), lambda t: mp.exp(-t)),
    "precise_end": (precise(lambda: 1 / np.sqrt(Fun.identity(HALF))), lambda t: 2),
    "rectangle": (poisson, lambda t: (1 - t * t) ** 2),
    "sequence": (lambda: solve(Banded({0: 1, -1: -0.5}), [1]), lambda t: 0.25),
    "precise_sequence": (precise(lambda: solve(Banded({0: 1, -1: -0.5}), [1])), lambda t: 0.25),
    "list": (lambda: Vector({-1: 1, 2: Fraction(1, 4)}, two_sided=True), lambda t: 0.25),
}


def readings(f):
    """All that can be seen of a result, with every digit."""
    t = np.linspace(0.01, 0.33, 9)
    if isinstance(f, Vector):
        values = f[0:40]
    else:
        values = f(t, t) if isinstance(f, Fun2) else np.append(f(t), f.diff()(t))
    seen = [type(f), repr(f), values.tolist(), getattr(f, "domain", None)]
    if report := getattr(f, "report", None):
        names = [
            "error",
            "cond",
            "n",
            "k",
            "m",
            "iterations",
            "eigenvalue_error",
            "truncation_error",
        ]
        seen += [repr(report), report.residuals.tolist(), *(getattr(report, x) for x in names)]
    return seen


@pytest.mark.parametrize("name", SAMPLES)
def test_the_same_bits_come_back(name, tmp_path):
    f = SAMPLES[name][0]()
    f.save(first := tmp_path / "first.npz")
    (again := load(first)).save(second := tmp_path / "second")
    assert readings(again) == readings(f)
    with np.load(first, allow_pickle=False) as a, np.load(second, allow_pickle=False) as b:
        assert all(a[key].tobytes() == b[key].tobytes() for key in a.files)


@pytest.mark.parametrize("name", SAMPLES)
def test_files_of_version_1_open(name):
    """These files are never written again."""
    f, tolerance = (
        load(VERSION_1 / f"{name}.npz"),
        1e-29 if "precise" in name or name == "digits" else 1e-14,
    )
    value = f[2] if isinstance(f, Vector) else f(0.25, 0.25) if isinstance(f, Fun2) else f(0.25)
    with mp.workdps(40):
        error = abs(value - SAMPLES[name][1](mp.mpf(0.25)))
    assert error <= (f.report.error if hasattr(f, "report") else tolerance)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.complex_numbers(max_magnitude=1e100), min_size=1, max_size=9), st.floats(-1e6, 1e6)
)
def test_any_coefficients_come_back(tmp_path_factory, c, start):
    f, path = Fun.from_coefficients(c, (start, start + 1)), tmp_path_factory.mktemp("f") / "f.npz"
    f.save(path)
    assert load(path).coefficients.tobytes() == f.coefficients.tobytes()
    assert load(path).domain == f.domain


def test_exact_data_stay_exact(tmp_path):
    Fun.from_coefficients([1, 0.5]).save(tmp_path / "f.npz")
    u = solve(D, load(tmp_path / "f.npz"), dirichlet(left=0), digits=30)
    assert abs(u(1) - 2) <= u.report.error < 1e-29


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file(failure, step, tmp_path, monkeypatch):
    x.save(path := tmp_path / "f.npz")
    before = path.read_bytes()

    def fail(*_):
        raise failure

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(failure):
        np.exp(x).save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_function_of_the_index_is_refused_with_a_remedy(tmp_path):
    v = Vector(lambda k: 0.5**k)
    with pytest.raises(TypeError, match=r"Vector\(v\[:1000\]\)"):
        v.save(tmp_path / "v.npz")
    Vector(v[:1000]).save(tmp_path / "v.npz")
    assert load(tmp_path / "v.npz")[3] == 0.125


def test_a_file_that_is_cut_short_or_changed_is_refused(tmp_path):
    whole, path = (VERSION_1 / "chebyshev.npz").read_bytes(), tmp_path / "f.npz"
    middle = len(whole) // 2
    changed = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (*(whole[:n] for n in range(0, len(whole), 97)), changed):
        path.write_bytes(content)
        with pytest.raises(InflaError, match="cut short or damaged"):
            load(path)


def test_other_programs_files_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", header=np.array([print], object))
    np.save(tmp_path / "b.npy", np.zeros(3))
    for path in (tmp_path / "a.npz", tmp_path / "b.npy", tmp_path):
        with pytest.raises(InflaError, match="not written by infla"):
            load(path)


def edited(name, path, change):
    with np.load(VERSION_1 / f"{name}.npz") as file:
        arrays, header = dict(file), json.loads(file["header"].tobytes())
    change(header, header["object"])
    np.savez(path, **{**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return path


def doubling(_, f):
    step = {"step": "ufunc", "name": "add", "hints": {"shape": [0], "type": "real", "at": 0}}
    f["formula"][1:] = [{**step, "operands": [i, i]} for i in range(90)]


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("chebyshev", lambda h, _: h.update(version=2), "version 2.*Upgrade"),
        ("chebyshev", lambda _, f: f["pieces"][0]["coefficients"].update(shape=[10**15]), "claims"),
        ("chebyshev", lambda _, f: f["pieces"][0].update(bits=10**12), "claims"),
        ("chebyshev", lambda _, f: f.update(pieces=f["pieces"] * 1000), "claims"),
        ("chebyshev", lambda _, f: f.pop("cuts"), "damaged"),
        ("formula", lambda _, f: f["formula"][-1].update(name="load"), "has a ufunc"),
        ("formula", doubling, "huge number of steps"),
    ],
)
def test_a_false_header_is_refused(name, change, words, tmp_path):
    with pytest.raises(InflaError, match=words):
        load(edited(name, tmp_path / "f.npz", change))


@pytest.mark.parametrize(
    "claim", [{"descr": "<f8", "shape": (10**14,)}, {"descr": "|O", "shape": (1,)}]
)
def test_a_false_array_is_refused_unread(claim, tmp_path):
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), {**claim, "fortran_order": False})
    with (
        zipfile.ZipFile(VERSION_1 / "chebyshev.npz") as old,
        zipfile.ZipFile(tmp_path / "f.npz", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, member.getvalue() if name == "reals.npy" else old.read(name))
    with pytest.raises(InflaError, match="damaged"):
        load(tmp_path / "f.npz")
