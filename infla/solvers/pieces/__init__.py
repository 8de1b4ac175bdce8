"""Problems on many short pieces, which choose themselves."""
