"""The anisotropy of a disturbance, from a model or from a record."""
