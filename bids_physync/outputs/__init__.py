"""Our derivatives: their names, the one writer, the records of finished steps, and readers."""
