"""Fills the holes of a terrain from their surroundings: arrays in, arrays out."""
