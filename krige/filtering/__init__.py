"""Factorial kriging: the parts of a field that belong to the structures of its model."""
