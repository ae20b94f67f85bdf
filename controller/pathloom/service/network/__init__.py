"""What the loop knows of the network, and what it finds wrong with it."""
