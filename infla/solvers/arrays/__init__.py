"""First-order systems that are given as functions of arrays, as SciPy takes them."""
