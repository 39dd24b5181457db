"""What Python calls: the extension types, and the way into and out of their structs."""
