"""Infinite vectors: their entries, their sums, and what operators make of them."""
