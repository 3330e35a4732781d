"""Results as the figures, the report and the command read them. Nothing here draws."""
