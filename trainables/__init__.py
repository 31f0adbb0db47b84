"""A trial's settings, the training strategies, and the loop that they share."""

__all__: list[str] = []
