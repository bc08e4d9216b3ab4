"""Kriging from the means or the rates of polygons."""
