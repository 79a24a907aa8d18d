"""Branch and bound on convex quadratic relaxations."""
