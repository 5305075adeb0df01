"""The solver's compiled loops, and the packed arrays that they work on."""
