"""Plays policies on common days, and reports on them."""
