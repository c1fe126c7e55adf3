_target_: dfl.runner.loggers.TensorBoard
