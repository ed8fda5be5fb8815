"""The exact model of a known day, on HiGHS."""
