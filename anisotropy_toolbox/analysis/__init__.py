"""The anisotropic norm and what stands on it."""
