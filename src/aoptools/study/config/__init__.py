"""From a study file to checked grids of points."""
