"""Which tests run, their bootstrap, the verdict and the findings."""
