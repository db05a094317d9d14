"""Arrays in, arrays or frozen results out. Nothing here knows a path, a BIDS name or a figure."""
