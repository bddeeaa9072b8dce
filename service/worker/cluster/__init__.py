"""One fit, split by users over the actors of a Ray cluster.

Each `actor` reads one shard of the users from Redis and runs the ordinary fit on it. Its `communicator`
passes every all-reduce and all-gather to the worker's actor `pool`, which combines the shards' parts and
keeps the results in a `replay_log`. `sharding` joins the shards' models.
Ray is imported only once `connection` has a job for it.
"""
