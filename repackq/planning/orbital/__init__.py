"""method="orbital": settings that rotate the orbitals and count electrons."""
