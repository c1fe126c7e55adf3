"""One run from settings to result: configuration, trainers, resuming, checkpoints and loggers."""
