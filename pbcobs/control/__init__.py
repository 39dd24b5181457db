"""Controllers, and the regulator that joins one to an observer."""
