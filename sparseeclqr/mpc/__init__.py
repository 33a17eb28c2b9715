"""The receding-horizon controller and its ways to a step. Its public names are those of `sparseeclqr`."""
