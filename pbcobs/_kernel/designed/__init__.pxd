"""The linear regulator of design(), in C."""
