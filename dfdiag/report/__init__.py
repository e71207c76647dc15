"""Text, plots and HTML, from tables and arrays."""
