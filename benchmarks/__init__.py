"""Measurements of speed (`performance`) and of error rates and agreement (`validation`)."""
