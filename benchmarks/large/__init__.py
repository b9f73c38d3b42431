"""DensityRegressor on larger tables, many responses and a long stream."""
