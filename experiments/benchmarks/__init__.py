"""Speed, measured beside QuantLib in one run."""
