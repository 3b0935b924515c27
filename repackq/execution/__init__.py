"""Samplers, the executor, run directories and the loop over rounds."""
