"""From maps to tables."""
