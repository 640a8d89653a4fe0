"""Grouping categorical cells into strata."""
