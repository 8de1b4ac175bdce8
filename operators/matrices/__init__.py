"""Infinite matrices at one precision: bands, terms of low rank, and blocks. No calculus."""
