"""PPO training. Only this package and the SB3 adapter need torch."""
