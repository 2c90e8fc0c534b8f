"""A lower bound with full AC: the semidefinite relaxation, its certificate, and its tightening."""
