"""Shot allocation, coefficient shares, the search for settings, and plans."""
