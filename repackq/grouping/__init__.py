"""Commutation rules, sorted insertion and repacking."""
