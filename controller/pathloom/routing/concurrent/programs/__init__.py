"""Linear and integer programs over paths, with which `best` solves small problems exactly."""
