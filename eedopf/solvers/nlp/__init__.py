"""Local optima of the nonlinear program: Ipopt through CasADi, and SQP."""
