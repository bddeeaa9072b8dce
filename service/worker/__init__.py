"""The process that runs jobs and maintains the store."""
