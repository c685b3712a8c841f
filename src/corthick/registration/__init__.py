"""Affine and diffeomorphic alignment."""
