"""The command line: a module for each command in `offline`, `live` and `lab`, and here what they share."""
