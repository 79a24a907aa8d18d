"""Lattice reduction: LLL, BKZ, and the column reordering of MILES."""
