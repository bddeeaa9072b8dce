"""The service's own reading, fitting and serving code, run in the caller's process."""
