"""The stages of scripts/paper_figures.py."""
