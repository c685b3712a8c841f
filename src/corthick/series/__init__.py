"""One person's scans measured together (Li 2010)."""
