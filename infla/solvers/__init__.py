"""The solvers, and the solutions and reports that they return."""
