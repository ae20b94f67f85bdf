"""Tools that all readers share: opening and decoding a file, and parsing tables, XML and YAML."""
