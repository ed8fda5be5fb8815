"""Gymnasium and Stable-Baselines3 adapters over the simulator."""
