"""The report: one HTML file that explains and defends a design."""

from .reports import report

__all__ = ["report"]
