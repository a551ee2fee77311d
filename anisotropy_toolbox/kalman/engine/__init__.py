"""The square-root recursion that every Kalman filter and smoother here runs on."""
