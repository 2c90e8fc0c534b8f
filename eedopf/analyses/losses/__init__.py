"""B matrices against full-AC losses."""
