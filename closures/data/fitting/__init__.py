"""What an import learns by evaluating the equation: its coefficients and its time step."""
