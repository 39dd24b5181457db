"""The loop gain, measured by injection: in simulation, or from the table that a board printed."""
