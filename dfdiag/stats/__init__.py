"""Each test as a function of arrays."""
