"""Ready-made experiments behind the commands `paper` and `compare`."""
