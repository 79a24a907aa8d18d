"""Schnorr-Euchner enumeration in float64: the tree, its search, and an estimate of its size."""
