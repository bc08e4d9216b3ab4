"""The parts of simulation and of sampling design."""
