"""Kalman filtering with memory, delays and anomalous sensors."""

from .design import Sensor, kalmem

__all__ = ["Sensor", "kalmem"]
