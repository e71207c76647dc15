"""Models: anything that gives one-step predictive distributions and simulates itself."""
