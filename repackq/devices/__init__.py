"""Hardware configs, placement and lowering to native Cirq circuits."""
