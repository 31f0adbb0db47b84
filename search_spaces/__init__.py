"""Study files: their schema, grids, searches and packaged presets."""

__all__: list[str] = []
