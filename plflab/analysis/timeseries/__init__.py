"""Load flows through time, in which taps and batteries remember the step before."""
