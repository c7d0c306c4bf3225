"""Tables in and out: files, column names, units and history. Use `ssjax.solve_catalog`."""
