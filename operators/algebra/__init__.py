"""Operators as expressions: their sums, products and blocks, and the rules that read them."""
