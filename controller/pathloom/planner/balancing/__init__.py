"""The stage that spreads heavy traffic which has no intent."""
