"""Small problems, from input to proved answer without returning to Python.

These kernels answer only when the error bound separates the p best points from each other and
from the rest. Anything else, bad input included, is declined and left to the engine.
"""
