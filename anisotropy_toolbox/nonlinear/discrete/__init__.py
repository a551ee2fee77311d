"""The extended and unscented Kalman filters for a discrete plant."""
