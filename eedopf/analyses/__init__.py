"""One folder an analysis, beside the workers and the journal that they share.

In each, `api` has the public function and what it returns, `runs` the solves, and `tables`, `figures` and
`summary` (the terminal) the ways to show them.
"""
