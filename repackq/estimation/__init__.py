"""From counts to energies and error bars. Pure functions."""
