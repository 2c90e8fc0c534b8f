"""A pandapower net as plain arrays. The only user of pandapower's internals."""
