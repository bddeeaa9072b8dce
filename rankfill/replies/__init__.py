"""The service's replies. They make both its OpenAPI document and the clients' typed results."""
