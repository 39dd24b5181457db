"""Export as C: the algorithm is in `c/`, and only sizes and tables are generated."""
