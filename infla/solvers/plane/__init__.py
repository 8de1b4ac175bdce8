"""Equations on rectangles."""
