"""Files: study files, tables, networks and result folders."""
