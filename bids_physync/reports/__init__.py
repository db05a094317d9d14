"""HTML and figures, drawn from written derivatives only."""
