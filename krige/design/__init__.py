"""Sampling design: where new samples lower the kriging variance most."""
