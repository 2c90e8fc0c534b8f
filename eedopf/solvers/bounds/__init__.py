"""Lower bounds on the optimum, by convex relaxation and branch and bound."""
