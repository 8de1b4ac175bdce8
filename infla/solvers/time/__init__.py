"""`evolve`: Radau steps on a mesh that follows the solution, taken twice over."""
