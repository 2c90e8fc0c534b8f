"""Economic and emission dispatch on full AC networks."""
