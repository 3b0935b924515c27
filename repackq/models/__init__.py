"""Model Hamiltonians: the paper's families, lattices, and molecules from a geometry."""
