"""Fits the values that a model leaves open, and chooses the automatic model."""
