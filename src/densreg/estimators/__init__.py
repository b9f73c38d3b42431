"""What the models share: the base class and loading, and reading and checking a user's rows."""
