"""Receding-horizon control: a controller, its inputs, and the ways in which it computes a step."""
