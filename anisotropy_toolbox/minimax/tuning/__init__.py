"""The search for the gain with the least risk, and lower bounds on that risk."""
