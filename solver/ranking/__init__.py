"""Suggests what a user will take next.

1. `tables`: a fit learns item tables from the `log`, and `tokens` from the features.
2. `ranker`: a request sums the user's history over those tables, and reads the live `trends`.
3. A rough sum of these signals picks candidates, and the `scorer` orders them.
4. `questions`, `training`: the scorer is fitted, and validated, on the log's own future.
"""
