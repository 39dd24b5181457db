"""The loops that join the stages, compiled for each instruction set."""
