"""Kalman filtering with memory, delays and anomalous sensors."""

from .api import Sensor, kalmem

__all__ = ["Sensor", "kalmem"]
