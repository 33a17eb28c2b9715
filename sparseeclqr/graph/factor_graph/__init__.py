"""A model of many small factors, which may grow one at a time. Its public names are those of `sparseeclqr`."""
