"""The stage that steers intents: it finds their hosts, computes their paths and rates, and installs their rules."""
