"""Kriging around coasts and faults: the Matérn field as a differential equation on a mesh."""
