"""Random samples, error statistics and plots."""
