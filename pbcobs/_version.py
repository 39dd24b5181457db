"""The version, in one place for the package and its build."""

__version__ = "1.3.0"
