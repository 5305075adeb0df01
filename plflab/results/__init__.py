"""What a study returns: distributions, risk, and their file format."""
