"""The numbers of the independent random streams that a regionalisation takes from its one seed."""

# Which network holds out each basin, and then the starts and the batches of the peers' calibrations.
FOLDS_AND_PEERS = 0
INITIAL_WEIGHTS = 1
TRAINING_ROUNDS = 2
# The basins from which the bands and the importance of the attributes are taken.
SAMPLE_OF_BASINS = 3
SHUFFLED_ATTRIBUTES = 4
CROSS_VALIDATION_FOLDS = 5
