"""Linear problems, by the adaptive QR."""
