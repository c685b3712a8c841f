"""Minimum-cost paths; callosal distance and asymmetry."""
