"""What the loop reads from the switches, and the history and events that it keeps for users."""
