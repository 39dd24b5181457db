"""The PI-PBC on a learned model."""
