"""Synthesis and verification of the Cliffords that make Paulis Z-only."""
