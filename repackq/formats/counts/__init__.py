"""Readers of measured outcomes."""
