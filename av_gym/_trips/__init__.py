"""Turning a trip log into a scenario."""
