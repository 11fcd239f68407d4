"""Numerics on clean arrays, one algorithm a file."""
