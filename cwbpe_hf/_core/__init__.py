"""Holds this package's exceptions, and the code that loads and calls the C library."""
