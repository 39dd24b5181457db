"""The simulated converter, its sensors and its scores."""
