# Figures that others have published. docs/benchmarks.md cites each.
heating_load:  # test NLL and RMSE
  {TabPFN: [0.15, 0.42], XGBoost: [0.26, 0.32], WGBoost: [0.53, 0.42], NGBoost: [0.60, 0.46]}
large_nll: {kin8nm: "−1.29, TabResFlow", parkinsons: "5.26, TreeFlow"}
leaderboard_methods: [TabPFN-2.5, TabICLv2, spline flow, quantile tree, MDN, linear Gaussian]
leaderboard_crps:
  BikeSharing: [20.4567, 21.4487, 66.0524, 37.5668, 69.7457, 76.5507]
  CPS88Wages: [153.8716, 153.7429, 161.2035, 159.0245, 162.4998, 167.8852]
  CPUact: [1.2164, 1.2289, 1.7548, 1.7735, 3.1824, 4.2361]
  Diamonds: [224.4536, 229.9738, 310.953, 361.5614, 337.2151, 501.8248]
  House16H: [11504.0533, 11623.0786, 16264.5123, 13767.0601, 15844.9904, 22462.6209]
  Kin8nm: [0.0521, 0.0474, 0.0828, 0.1094, 0.0819, 0.1151]
  Protein: [2.3002, 2.1697, 2.7933, 2.7128, 2.6758, 3.0223]
  WhiteWine: [0.3647, 0.3454, 0.3757, 0.3999, 0.4332, 0.41]
