"""The commands derive and audit."""
