"""One fit, split by users over the actors of a Ray cluster.

Each actor (`member`) reads its users from Redis and runs the ordinary fit on them, as one of a team
(`relay`). The worker (`crew`) adds up what they hand over, and `sharding` joins their models.
Ray is imported only once `connection` has a job for it.
"""
