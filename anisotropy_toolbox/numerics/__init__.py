"""Mathematics on plain arrays that the families share, and all use of slycot and PICOS."""
