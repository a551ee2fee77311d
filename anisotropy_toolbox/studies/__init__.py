"""Design studies: many designs at once, and their comparison."""
