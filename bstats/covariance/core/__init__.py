"""What blocks are built from: the block, the chain, samples, statistics, sums and the fit."""
