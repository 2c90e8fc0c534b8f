"""Methods that use derivatives or structure: Lagrange, SQP, interior point, lower bounds."""
