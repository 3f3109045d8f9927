"""Numba kernels: bases, sparse grids, quadrature, triangulation and linear solves."""
