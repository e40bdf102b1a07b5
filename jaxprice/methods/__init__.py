"""The pricing methods, one file or folder each."""
