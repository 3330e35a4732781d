"""Maps: gridded quantities that are forecast beside the series, in blocks of cells."""
