"""From a scan to tissue fractions and the cortical ribbon."""
