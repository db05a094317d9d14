"""# Validation

`python -m benchmarks validation` writes this page; add section names to measure only those. Every
simulation is seeded. A false-positive rate is the share of null simulations called significant at 0.05,
with its exact 95% interval. Power is the same share when an effect is planted.
"""
