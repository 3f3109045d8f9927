"""Pure functions from points and a table of outputs to a model of each column."""
