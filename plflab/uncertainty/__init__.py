"""The uncertain inputs of a study: their distributions, their dependence, and how they are sampled.

Arrays are (inputs, samples). Every sampler gives independent standard-normal scores, and a joint distribution
turns those into the inputs' values.
"""
