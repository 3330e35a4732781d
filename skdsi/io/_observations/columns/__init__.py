"""The columns of a table of readings: the role of each, and how it is read by that role."""
