"""The stage between a control law and the gates."""
