"""Versions of the program and of the folders it writes."""

__version__ = "1.0.0"
FORMAT_VERSION = 1
