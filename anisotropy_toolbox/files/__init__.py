"""Systems in MATLAB files, and measurement logs."""
