"""Kriging for images: finer cells from coarse ones, and displacements from control points."""
