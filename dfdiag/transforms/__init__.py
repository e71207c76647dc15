"""From predictive distributions and outcomes to PITs."""
