"""Compiled kernels of stratopt: arrays in, arrays out, callable from other jitted code.

The names below are public. The submodules serve stratopt's own solver and may change.
"""

from .dense import NEYMAN, PROPORTIONAL, shortest_path
from .prefix import prefix_moments, stratum_moments

__all__ = ["NEYMAN", "PROPORTIONAL", "prefix_moments", "shortest_path", "stratum_moments"]
