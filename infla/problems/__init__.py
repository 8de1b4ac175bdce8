"""From what the user wrote to a checked problem. Nothing is solved here."""
