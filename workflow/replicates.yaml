# Every method on three splits, so that the Gibbs sampler and the largest datasets have intervals
# too. The cheap methods keep the further splits that `repeats` gives them.
seeds: [0, 1, 2]
