"""Readers of circuits, one for each format."""
