"""The way to the parts that are written in plain C."""
