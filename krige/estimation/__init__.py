"""From raw values to results in their units: merging, transforms, trends and blocks."""
