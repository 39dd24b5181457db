"""The values of the board, from the samples."""
