"""Exact means and covariances, on each form of state."""
