"""Compiled image operations that every step shares."""
