"""The report: one HTML file that needs nothing else. Python prepares data for the templates."""
