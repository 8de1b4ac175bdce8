"""Dedalus 3, with tau terms lifted to the basis of the highest derivative. Its setting is n."""

import logging

import dedalus.public as d3
import numpy as np

logging.disable(logging.WARNING)


def _space(n, order, bounds=(-1, 1), dtype=np.float64):
    """The unknowns, and the names that the equations use."""
    axis = d3.Coordinate("x")
    dist = d3.Distributor(axis, dtype=dtype)
    basis = d3.Chebyshev(axis, size=n, bounds=bounds)
    u, x, taus = (
        dist.Field(bases=basis),
        dist.Field(bases=basis),
        [dist.Field() for _ in range(order)],
    )
    x["g"] = dist.local_grid(basis)
    lifted = basis.derivative_basis(order)
    tau = sum(d3.Lift(t, lifted, -1 - i) for i, t in enumerate(taus))
    return [u, *taus], {"u": u, "X": x, "tau": tau, "dx": lambda f: d3.Differentiate(f, axis)}


def _result(u, n):
    return lambda points: [u(x=p).evaluate()["g"].item() for p in points], n


def _linear(unknowns, names, equations, n, cutoff=1e-10):
    problem = d3.LBVP(unknowns, namespace=names)
    for equation in equations:
        problem.add_equation(equation)
    problem.build_solver(ncc_cutoff=cutoff, entry_cutoff=0).solve()
    return _result(unknowns[0], n)


def second_order(a, b, c, d, left, right, n):
    terms = zip((a, b, c, d), ("dx(dx(u))", "X*dx(u)", "X*u", "u"))
    equation = " + ".join(f"({number!r})*{term}" for number, term in terms if number)
    return _linear(
        *_space(n, 2), [f"{equation} + tau = 0", f"u(x=-1) = {left!r}", f"u(x=1) = {right!r}"], n
    )


def rational(steepness, cleared, n):
    unknowns, names = _space(n, 1)
    names["a"] = names["X"].copy()
    names["a"]["g"] = (steepness * names["X"]["g"] ** 2 + 1) ** (1 if cleared else -1)
    equation = "a*dx(u) + u + tau = 0" if cleared else "dx(u) + a*u + tau = 0"
    return _linear(unknowns, names, [equation, "u(x=-1) = 1"], n, 1e-6 if cleared else 1e-10)


def bratu(load, n):
    unknowns, names = _space(n, 2, (0, 1))
    problem = d3.NLBVP(unknowns, namespace={**names, "np": np})
    for equation in (f"dx(dx(u)) + tau = -{load!r}*np.exp(u)", "u(x=0) = 0", "u(x=1) = 0"):
        problem.add_equation(equation)
    solver = problem.build_solver()
    for _ in range(3):
        solver.newton_iteration()
    return _result(unknowns[0], n)


def orr_sommerfeld(viscosity, n):
    unknowns, names = _space(n, 4, dtype=np.complex128)
    u, dx, c = names["u"], names["dx"], unknowns[0].dist.Field()
    flow = names["X"].copy()
    flow["g"] = 1 - flow["g"] ** 2
    names.update(c=c, U=flow, Bu=dx(dx(u)) - u)
    problem = d3.EVP(unknowns, eigenvalue=c, namespace=names)
    problem.add_equation(f"{viscosity!r}j*(dx(dx(Bu)) - Bu) + U*Bu + 2*u - c*Bu + tau = 0")
    for condition in ("u(x=-1)", "u(x=1)", "dx(u)(x=-1)", "dx(u)(x=1)"):
        problem.add_equation(f"{condition} = 0")
    solver = problem.build_solver()
    solver.solve_sparse(solver.subproblems[0], 1, 0.24)
    return lambda _: solver.eigenvalues, n


def _periodic(equation, start, length, n, steps):
    """Up to t = 1, by its most accurate scheme. Here the setting has the number of steps too."""
    axis = d3.Coordinate("x")
    dist = d3.Distributor(axis, dtype=np.float64)
    basis = d3.RealFourier(axis, size=n, bounds=(0, length))
    u = dist.Field(bases=basis)
    u["g"] = start(2 * dist.local_grid(basis) / length - 1)
    problem = d3.IVP([u], namespace={"u": u, "dx": lambda f: d3.Differentiate(f, axis)})
    problem.add_equation(equation)
    solver = problem.build_solver(d3.RK443)
    for _ in range(steps):
        solver.step(1 / steps)
    return lambda points: _result(u, n)[0]((points + 1) * length / 2), n


def burgers(viscosity, setting):
    equation = f"dt(u) - {viscosity!r}*dx(dx(u)) = -dx(u*u)/2"
    return _periodic(equation, lambda y: -0.4 * np.sin(np.pi * y), 1, *setting)


def kdv(height, setting):
    equation = "dt(u) + dx(dx(dx(u))) = -3*dx(u*u)"
    return _periodic(equation, lambda y: height / np.cosh(15 * y + 2) ** 2, 30, *setting)
