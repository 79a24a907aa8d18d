"""Limits, progress, threads, executors and checkpoints."""
