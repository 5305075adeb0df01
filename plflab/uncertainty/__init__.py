"""The uncertain inputs of a study: their laws, their dependence, and how they are sampled.

Arrays are (inputs, samples). Every sampler gives independent standard-normal scores, and a joint law
turns those into the inputs' values.
"""
