"""Searches over what is not smooth: the breakpoints of curves, and the steps of taps and shunts."""
