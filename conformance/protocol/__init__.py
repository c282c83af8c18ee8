"""Protocol 1: requests, replies and their schemas, child processes, and the server."""
