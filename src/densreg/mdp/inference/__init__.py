"""The paper's four algorithms, on arrays."""
