"""Named blocks to rows: what all models share. What only `FactorGraph` needs is in `factor_graph/`."""
