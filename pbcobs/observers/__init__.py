"""State observers. They share the interface of `Observer`."""
