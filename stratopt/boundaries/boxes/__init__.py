"""Strata that are boxes, made by a tree of cuts on several stratifiers."""
