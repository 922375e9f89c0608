"""Models made of named stores."""
