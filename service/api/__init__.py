"""The HTTP API: thin routes over the store and the models held in memory."""
