"""SciPy's Radau on a Fourier grid, with the exact Jacobian. Its setting is n and the tolerance."""

import numpy as np
import scipy.integrate


def _periodic(linear, drag, start, length, n, tol):
    """u_t = linear(d/dx) u - drag u u_x, up to t = 1."""
    k = 2j * np.pi * np.fft.fftfreq(n, length / n)
    A, D = (
        np.fft.ifft(x[:, None] * np.fft.fft(np.eye(n), axis=0), axis=0).real for x in (linear(k), k)
    )
    found = scipy.integrate.solve_ivp(
        lambda t, u: A @ u - drag / 2 * (D @ (u * u)),
        (0, 1),
        start(2 * np.arange(n) / n - 1),
        "Radau",
        jac=lambda t, u: A - drag * D * u,
        rtol=tol,
        atol=tol,
    )
    c = np.fft.fft(found.y[:, -1]) / n
    return lambda points: (np.exp(np.outer((points + 1) * length / 2, k)) @ c).real, n


def burgers(viscosity, setting):
    return _periodic(lambda k: viscosity * k**2, 1, lambda y: -0.4 * np.sin(np.pi * y), 1, *setting)


def kdv(height, setting):
    return _periodic(
        lambda k: -(k**3), 6, lambda y: height / np.cosh(15 * y + 2) ** 2, 30, *setting
    )
