"""Descent on the exact norm, where no Riccati equation gives the best filter."""
