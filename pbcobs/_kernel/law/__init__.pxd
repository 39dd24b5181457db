"""From the state to the duties."""
