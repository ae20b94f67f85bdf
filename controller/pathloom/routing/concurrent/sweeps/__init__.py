"""Compiled sweeps over all demands, with which `best` solves large problems to within a proven gap.

1. Every demand starts on its shortest path. If that overfills a table, `fees` rise on the fullest switches until the
   paths fit, or the fees prove that none can.
2. An arc's price rises with its load above a common level (`goals`). In a `sweep`, each demand in turn shifts traffic
   to its cheapest path. The demands of one source share one tree.
3. The prices that a sweep leaves are the start of the next, and prove the bound (`balance`).
4. One more sweep moves paths to shorter ones that have room. For `concurrent`, `filling` then raises the least served
   demands, and `programs.fairness` makes the shares exact if there is time.

The sweeps do not depend on the clock, and the best one counts, so more time never gives a worse objective.
"""
