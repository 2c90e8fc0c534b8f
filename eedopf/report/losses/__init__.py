"""B matrices against full-AC losses, as tables and figures."""
