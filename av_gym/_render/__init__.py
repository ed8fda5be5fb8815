"""Pictures and text of a day in progress."""
