"""From a study to a result: choose the methods, run them, and have the answer verified."""
