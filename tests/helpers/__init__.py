"""What the tests share, and the programs that they put behind the protocol."""
