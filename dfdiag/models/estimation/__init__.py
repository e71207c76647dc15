"""Estimation: the climber, derivatives, covariances and schemes."""
