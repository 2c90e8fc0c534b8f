"""From a study to a verified result: search, polish, confirm."""
