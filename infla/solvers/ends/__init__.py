"""Problems with an open end: one that is infinite, or at which the equation is singular."""
