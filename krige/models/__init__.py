"""Variogram models: their families, their one text form, and their file format."""
