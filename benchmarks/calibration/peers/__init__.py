"""The methods whose intervals are compared with densreg's. They use none of its code."""
