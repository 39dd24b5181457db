"""The design of the PI-PBC on an AdaptiveGPEBO."""
