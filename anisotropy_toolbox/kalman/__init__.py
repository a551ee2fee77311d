"""Kalman filtering and smoothing with memory, delays and anomalous sensors, and its tuning."""

from .api import Sensor, kalmem
from .fitting.api import fitnoise

__all__ = ["Sensor", "fitnoise", "kalmem"]
