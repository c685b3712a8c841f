"""Definitions of thickness, one module each, all with one signature."""
