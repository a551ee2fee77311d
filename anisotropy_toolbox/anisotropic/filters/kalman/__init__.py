"""The anisotropic filter as the Kalman filter of the plant under its worst-case noise."""
