"""Synthesis and verification of the Cliffords that make Paulis Z-only."""

import stim

# Stim loads NumPy's interface on first use, under a lock that it waits for while holding the GIL.
# Two threads that get there together would deadlock, so it is loaded before any can.
stim.Tableau(1).to_numpy()
