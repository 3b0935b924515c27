"""Grids of runs on Dask, with their tables and plots."""
