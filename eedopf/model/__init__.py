"""Validated, frozen study data. Nothing here reads or writes a file."""
