"""Matrix completion by Gauss-Newton methods, on integer indices and arrays."""
