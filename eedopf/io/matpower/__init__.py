"""MATPOWER cases: read from .m and .mat files, converted to pandapower nets, and written back."""
