"""Saving results, and loading them. docs/saving.md describes the format."""
