"""The parts of the cokriging job."""
