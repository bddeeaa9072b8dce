"""Orders columns for a row by how likely it is to rate them and to like them."""
