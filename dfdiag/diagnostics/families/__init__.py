"""The families of tests in the diagnostics table."""
