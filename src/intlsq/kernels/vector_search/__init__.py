"""Enumeration of whole subtrees in blocks of float32 nodes, eight at a time."""
