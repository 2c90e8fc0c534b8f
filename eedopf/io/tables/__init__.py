"""Tables as people keep them: CSV and xlsx, in any common dialect."""
