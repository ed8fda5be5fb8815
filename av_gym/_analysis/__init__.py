"""Evaluation, sweeps, layout search, the paper's study, and their pages."""
