"""What a city is: its settings, its demand and their files."""
