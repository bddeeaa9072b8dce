"""The process that runs jobs and keeps the store tidy."""
