"""The methods that carry moments through one linearised load flow."""
