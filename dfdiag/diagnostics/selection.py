"""Moved to `dfdiag.report.selection`."""

from dfdiag.report.selection import series_positions as series_positions
