"""One folder an analysis, with its computation, tables, plots and summary; and what they share."""
