"""Probabilities: indicator kriging and disjunctive kriging."""
