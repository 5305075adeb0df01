"""How the grid is run in each sample: the dispatch of generators, and voltage control."""
