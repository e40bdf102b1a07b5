"""From columns to contracts, and from results to columns."""
