"""Recipes: all that decides a map besides its points, settled once for the API and the jobs."""
