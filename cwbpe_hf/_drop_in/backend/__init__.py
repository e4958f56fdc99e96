"""The compiled form of a live backend, kept equal to it, and the prefix cache."""
