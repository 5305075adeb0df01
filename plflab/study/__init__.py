"""A network with uncertain inputs, ready for any method."""
