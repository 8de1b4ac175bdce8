"""The spaces, a file each, and series in them."""
