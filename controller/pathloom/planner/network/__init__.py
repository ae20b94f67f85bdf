"""The stages that keep the network itself forwarding: links, flooding, trees, hosts, their routes, and bypasses."""
