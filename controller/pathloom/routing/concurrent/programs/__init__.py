"""Linear and integer programs over paths, with which `best` solves small problems exactly.

1. A linear program, grown by column generation, gives the optimum without tables (`exact`).
2. If tables overflow, paths are priced for capacity and table space, and rounded. If that falls short, an integer
   program chooses among them, or among all paths of a tiny network (`tight`).
3. For `concurrent`, the shares become max-min fair, exactly unless tables bind or time runs out (`fairness`). Paths are
   then the shortest for those shares, and are merged where capacity allows.

These stages share the time limit, so a longer limit that still cuts the search can, rarely, give a worse answer. For
`concurrent` and `utilisation` on a few demands they compile nothing, unless there is a `max_stretch`.
"""
