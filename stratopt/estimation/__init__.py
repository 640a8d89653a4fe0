"""Estimates, with their standard errors and intervals, from a stratified sample."""

from .estimating import estimate

__all__ = ["estimate"]
