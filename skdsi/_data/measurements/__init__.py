"""Observations travel one way: `table` resolves any spelling, and `measurements` gives it C_D."""
