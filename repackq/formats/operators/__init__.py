"""Readers of operators, one for each format."""
