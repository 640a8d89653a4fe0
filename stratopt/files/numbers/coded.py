"""The module that old pickles name."""

from stratopt.numerals.coded import CodedNumber as CodedNumber
