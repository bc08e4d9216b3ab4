"""Kriging in space and time. Time is the third coordinate, where a depth would be."""
