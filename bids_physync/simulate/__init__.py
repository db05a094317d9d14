"""Studies with planted, known effects: the demo and the tests use them."""

# Each is a module with `write(study)`.
PARTS = (
    "films",
    "resting",
    "diffusion",
    "listening",
    "resting_bold",
    "imagery",
    "film_bold",
    "storytelling",
    "heartbeat",
)
