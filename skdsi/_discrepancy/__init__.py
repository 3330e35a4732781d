"""How the real field differs from its simulator: learned from the history, and added to samples."""
