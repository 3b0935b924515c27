"""Simulating and sampling states, without noise or with a device's."""
