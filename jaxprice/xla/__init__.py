"""Every workaround for the compiler, each with its reason and a plain fallback."""
