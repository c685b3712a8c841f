"""Many scans: BIDS, batches and clusters."""
