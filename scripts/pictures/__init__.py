"""The pictures of the manual. Each function draws the one of its name."""
