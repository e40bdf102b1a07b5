"""Long runs: streaming, resuming, devices and the cluster."""
