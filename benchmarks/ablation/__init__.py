"""What each part of DensityRegressor adds to its log score."""
