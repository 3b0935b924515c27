"""Correcting a device's errors, one technique a file."""
