"""Gaussian realisations: sums of random waves, conditioned by kriging."""
