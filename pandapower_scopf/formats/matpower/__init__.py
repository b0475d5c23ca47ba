"""MATPOWER cases to nets."""
