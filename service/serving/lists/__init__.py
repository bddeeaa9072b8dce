"""The four lists. Each supplies a `Ranking`, and `pipeline.arrange` applies a request's `Rules` to it."""
