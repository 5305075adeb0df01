"""The methods that add probability sequences (Prusty 2019, sections 4.3.3 and 4.3.5)."""
