"""The methods for one event or one count. They use none of densreg's code."""
