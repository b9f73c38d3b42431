"""The functions that the rules run: each reads its inputs, calls the library, and writes."""
