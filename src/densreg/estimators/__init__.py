"""What the models share: the base class, validation and loading."""
