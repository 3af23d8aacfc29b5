"""Recognised pages, which are written back with only their text changed."""
