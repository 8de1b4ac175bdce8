"""Functions of one and of two variables, and how they are built."""
