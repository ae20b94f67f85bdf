"""How the interfaces of the controller's own machine are shaped, which gives the capacity of their links."""
