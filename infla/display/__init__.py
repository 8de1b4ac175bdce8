"""Draws plain arrays, and knows no Fun. matplotlib is imported only when something is drawn."""
