"""The published methods, a file each. `solver.registry` lists them."""
