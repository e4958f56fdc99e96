"""C programs that test the core under sanitizers, and what builds them."""
