"""The discrete search over a whole schedule: valve points, zones and fuels, and stepped controls."""
