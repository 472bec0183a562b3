"""Plans accelerated life and degradation tests."""
