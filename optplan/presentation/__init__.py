"""Results for a reader: text, plots and HTML pages."""
