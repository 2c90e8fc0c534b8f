"""The independent verdict: the study, the set-points and pandapower's result tables, and nothing else.

It repeats on purpose, in plain loops, what `problem` does in batches. A fault on either side then shows.
"""
