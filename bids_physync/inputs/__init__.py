"""Reading a dataset as people really save it. Nothing here writes."""
