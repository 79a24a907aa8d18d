"""Searches for good points. They prove nothing, so they carry no error bounds."""
