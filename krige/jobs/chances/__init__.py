"""The parts of the jobs that map probabilities."""
