"""Sparse products, small dense algebra and order statistics, all aware that rows may be split in shards."""
