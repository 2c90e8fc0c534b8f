"""Ask/tell metaheuristics, and the one loop that drives them."""
