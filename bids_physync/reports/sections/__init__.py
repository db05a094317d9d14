"""One module per analysis, with any of `participant(view)`, `standing(view)` and `group(view)`."""
