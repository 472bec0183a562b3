"""`optplan fit`: from an instance and its data file to estimates."""
