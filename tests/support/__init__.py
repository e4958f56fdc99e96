"""What the tests and the fuzzers share."""
