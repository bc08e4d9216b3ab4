"""Layers of points, polygons and rows: read, checked and written."""
