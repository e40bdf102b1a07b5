"""Files in and out: from what a user saved to arrays, and from results to a file."""
