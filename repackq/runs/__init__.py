"""Rounds, batches and the run directory."""
