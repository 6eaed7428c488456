"""What several tests share: oracles, builders and fixtures."""
