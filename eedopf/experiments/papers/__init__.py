"""The five papers' experiments: their set-ups, our runs of them, and tests of their claims."""
