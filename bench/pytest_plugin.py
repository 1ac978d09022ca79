"""A `bench` fixture for users' test suites."""
