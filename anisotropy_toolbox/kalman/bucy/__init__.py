"""The Kalman-Bucy filter: a continuous plant, with continuous or sampled measurements."""
