"""Which points serve which targets: all, the nearest, or blended patches."""
