"""Bus voltages of networks, studies and results."""
