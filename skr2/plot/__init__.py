"""Plots of results and screeners. Each takes and returns a matplotlib ``Axes``."""

from skr2.plot._estimates import intervals, joint_region
from skr2.plot._evidence import qq, volcano

__all__ = ["intervals", "joint_region", "qq", "volcano"]
