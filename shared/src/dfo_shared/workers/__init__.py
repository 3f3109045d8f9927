"""Where evaluations run: pools of processes, Dask, and outside programs."""
