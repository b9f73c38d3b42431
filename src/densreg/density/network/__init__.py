"""A mixture density network, which is one more learner of the mean and one more expert."""
