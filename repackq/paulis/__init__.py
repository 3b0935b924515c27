"""Hamiltonians, bit-packed Pauli tables and fermion-to-qubit mappings."""
