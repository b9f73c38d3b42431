"""What a response's own values say of how to model it."""
