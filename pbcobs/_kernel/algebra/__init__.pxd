"""Padded vectors and matrices."""
