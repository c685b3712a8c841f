"""Pages and figures, made from plain data."""
