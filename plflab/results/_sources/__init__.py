"""What a method leaves behind, from which a result takes its distributions."""
