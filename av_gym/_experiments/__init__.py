"""Sweeps, the layout search and the paper's study."""
