"""Eigenvalues of infinite operators."""
