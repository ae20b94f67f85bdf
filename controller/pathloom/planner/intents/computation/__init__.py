"""Path computation: the paths and rates of the legs that do not simply follow the trees."""
