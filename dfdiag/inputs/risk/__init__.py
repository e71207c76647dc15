"""Outcomes with their VaR and ES, and the rows that a monitor is fed."""
