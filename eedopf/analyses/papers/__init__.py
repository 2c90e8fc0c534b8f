"""The five papers beside our runs of them."""
