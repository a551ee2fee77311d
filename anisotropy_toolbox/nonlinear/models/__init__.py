"""The user's model functions and their derivatives."""
