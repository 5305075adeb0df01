"""How much new generation or load a network can take."""
