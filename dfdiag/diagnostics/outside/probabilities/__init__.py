"""The diagnostics of events, categories, histograms and point masses."""
