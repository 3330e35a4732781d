"""Eclipse and OPM summary cases."""
