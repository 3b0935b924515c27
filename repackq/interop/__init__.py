"""Other people's circuits and counts: checks, export and re-reading."""
