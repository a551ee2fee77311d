"""Belov's linear matrix inequalities, for analysis and for design."""
