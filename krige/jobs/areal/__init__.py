"""The job of areal kriging."""
