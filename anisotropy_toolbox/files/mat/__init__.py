"""MAT-files, and the systems in them."""
