"""Numbers at any precision, matrices, spaces, and the algebra of lazy infinite operators.

This layer knows no Fun and no solver. Users' names are exported by `infla`.
"""

from infla.operators.algebra import layout, printing  # noqa: F401  (they register rules)
