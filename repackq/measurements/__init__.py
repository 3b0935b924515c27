"""How a setting is measured: by a Clifford, or by an orbital rotation."""
