"""Links that lose samples visibly, and the systems that switch with those losses."""
