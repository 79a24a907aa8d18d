"""What a problem is: its objective and constraints, and what follows from them alone."""
