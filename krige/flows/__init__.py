"""Kriging of vectors, with the laws of a flow as covariances."""
