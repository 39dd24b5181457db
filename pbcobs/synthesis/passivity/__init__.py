"""The design of the regulator that learns."""
