"""Finished maps from points, with every choice made for the user."""
