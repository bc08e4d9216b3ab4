"""The parts of the filter job."""
