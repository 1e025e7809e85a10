"""The one judge, and the tests that it makes."""
