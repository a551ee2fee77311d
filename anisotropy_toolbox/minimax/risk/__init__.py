"""The guaranteed risk of a given gain, and its gradient."""
