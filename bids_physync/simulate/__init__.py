"""Studies with planted, known effects: the demo and the tests use them."""

# Each is a module with `write(study)`.
PARTS = (
    "films",
    "resting",
    "listening",
    "resting_bold",
    "imagery",
    "film_bold",
    "storytelling",
)
