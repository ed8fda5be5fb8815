"""The av-gym program: one module a command."""
