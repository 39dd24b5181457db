"""Converters: their values and matrices, and what follows from those in continuous time."""
