"""Readers and writers of other people's files and operators, one per file."""
