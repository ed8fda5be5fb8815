"""Places, the minutes between them, and where they are drawn."""
