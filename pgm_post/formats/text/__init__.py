"""Bytes, encodings, tables and markup: what every format is read through."""
