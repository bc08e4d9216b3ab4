"""The one kriging system, and what runs it over many targets."""
