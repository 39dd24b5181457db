"""From a converter, its ranges and its tolerances to a tuned regulator and its report."""
