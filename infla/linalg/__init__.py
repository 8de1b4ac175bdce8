"""Factors, inverses and functions of infinite matrices. Each is lazy, and takes no size.

Examples
--------
>>> from infla import Banded, linalg
>>> G = linalg.inv(Banded({0: 2, 1: -1}))
>>> G[:2, :3]
array([[0.5  , 0.25 , 0.125],
       [0.   , 0.5  , 0.25 ]])
"""

from infla.linalg.density import spectral_density
from infla.linalg.exponential import expm
from infla.linalg.factorizations import cholesky, qr
from infla.linalg.inverse import inv
from infla.linalg.resolvent import resolvent_norm

__all__ = ["cholesky", "expm", "inv", "qr", "resolvent_norm", "spectral_density"]
