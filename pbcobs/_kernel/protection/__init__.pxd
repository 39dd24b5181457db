"""From the duties that a law wants to those that are safe, and the gates."""
