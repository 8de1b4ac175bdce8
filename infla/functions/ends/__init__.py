"""Functions with an open end: one that is infinite, or at which they are singular."""
