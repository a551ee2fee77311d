"""The exact design: the best filter of all, from Riccati equations."""
