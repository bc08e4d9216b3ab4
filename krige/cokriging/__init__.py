"""Cokriging: several variables in the one system, the primary first."""
