"""The steps that every job from points to a map shares."""
