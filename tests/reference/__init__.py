"""Slow, plain models to test against. Nothing here uses the numerics of pbcobs."""
