"""The errors, and all that touches the C library."""
