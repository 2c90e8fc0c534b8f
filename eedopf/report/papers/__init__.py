"""The five papers beside our runs of them: tables, verdicts and figures."""
